/* Converts Gaussian splats to points. */
#ifndef IPIA_HOST_IO_READERS_SPLATS_H
#define IPIA_HOST_IO_READERS_SPLATS_H

#include "host/io/import/import_session.h"
#include "host/io/text/column_roles.h"

/* Converts a splat's degree-0 spherical harmonic coefficient to a color from 0 to 255. */
static inline double compute_splat_color(double coefficient)
{
    return 255 * (0.5 + 0.28209479177387814 * coefficient);
}

/* A splat with a lower opacity does not represent a surface, and is dropped. */
constexpr double MIN_SPLAT_OPACITY = 0.1;

static inline bool is_transparent_splat(double logit)
{
    return logit < log(MIN_SPLAT_OPACITY / (1 - MIN_SPLAT_OPACITY));
}

/* Sets `normal` to a splat's shortest axis, and returns true if the splat is flat. `scales` are
 * logarithms, and `rotation` is a quaternion (w, x, y, z). */
bool compute_splat_normal(const double scales[3], const double rotation[4], float normal[3]);

/* Frees the normals of `batch` unless nearly all its splats are flat. Only then are the shortest
 * axes valid as unoriented normals. */
void validate_splat_normals(ipia_cloud *batch, size_t flat_count);

/* Logs the number of dropped splats. Call it after the file is read. */
void log_transparent_splats(const import_session *session);

/* PlayCanvas's compressed PLY: 16 bytes per splat, quantized to the bounds of its 256-splat chunk.
 */
typedef struct packed_splats {
    const char *chunks, *splats;
    size_t chunk_floats; /* 12, or 18 with color bounds */
    size_t count;
} packed_splats;

enum { CHUNK_SPLATS = 256 };

ipia_status read_packed_splats(const packed_splats *packed, import_session *session);

/* Reads Niantic's SPZ after decompression: the first SPZ_HEADER_BYTES of the header, followed by
 * one array per attribute. */
enum { SPZ_HEADER_BYTES = 16 };
ipia_status read_spz_content(span content, import_session *session);

#endif

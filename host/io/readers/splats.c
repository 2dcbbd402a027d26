#include "host/io/readers/splats.h"

#include "host/io/readers/records.h"
#include "host/model/options.h"

#include <stdlib.h>

/* The maximum ratio of the shortest axis of a flat splat to the next. */
constexpr double MAX_FLAT_RATIO = 0.3;
/* The fraction of splats that must be flat for their axes to be used as normals. */
constexpr double MIN_FLAT_FRACTION = 0.9;

bool compute_splat_normal(const double scales[3], const double rotation[4], float normal[3])
{
    const int k = scales[0] <= fmin(scales[1], scales[2]) ? 0
                  : scales[1] <= scales[2]                ? 1
                                                          : 2,
              next = (k + 1) % 3, last = (k + 2) % 3;
    const double w = rotation[0], *v = rotation + 1;
    normal[k] = (float)(w * w + v[k] * v[k] - v[next] * v[next] - v[last] * v[last]);
    normal[next] = (float)(2 * (v[k] * v[next] + w * v[last]));
    normal[last] = (float)(2 * (v[k] * v[last] - w * v[next]));
    normalize(normal);
    return scales[k] - fmin(scales[next], scales[last]) < log(MAX_FLAT_RATIO);
}

void validate_splat_normals(ipia_cloud *batch, size_t flat_count)
{
    if ((double)flat_count >= MIN_FLAT_FRACTION * (double)batch->count)
        return;
    free(batch->normals);
    batch->normals = NULL;
}

void log_transparent_splats(const import_session *session)
{
    if (session->metadata->excluded_count)
        log_message(session->options, IPIA_LOG_NOTE, "excluded %zu nearly transparent splats",
                    session->metadata->excluded_count);
}

typedef struct splat {
    double position[3], color[3], opacity, scales[3], rotation[4];
} splat;

typedef splat (*splat_decoder)(const void *source, size_t i);

static ipia_status read_splats(splat_decoder decode, const void *source, size_t count,
                               import_session *session)
{
    for (size_t first = 0, batch_size = get_batch_size(session, count, sizeof(double));
         first < count; first += batch_size) {
        ipia_cloud *cloud = NULL;
        TRY(cloud_allocate(
            count - first < batch_size ? count - first : batch_size,
            (cloud_layout){.is_double = false, .has_normals = true, .has_colors = true}, &cloud));
        size_t flat_count = 0, transparent_count = 0;
#pragma omp parallel for reduction(+ : flat_count, transparent_count) if (cloud->count > 4096)
        for (size_t i = 0; i < cloud->count; i++) {
            const splat s = decode(source, first + i);
            transparent_count += s.opacity < MIN_SPLAT_OPACITY;
            flat_count += compute_splat_normal(s.scales, s.rotation, cloud->normals + 3 * i);
            for (size_t k = 0; k < 3; k++) {
                cloud_set_coordinate(cloud, 3 * i + k,
                                     s.opacity < MIN_SPLAT_OPACITY ? NAN : s.position[k]);
                cloud->colors[3 * i + k] = quantize_color(s.color[k]);
            }
        }
        cloud->excluded_count = transparent_count;
        validate_splat_normals(cloud, flat_count);
        TRY(deliver_batch(session, IPIA_OK, cloud));
    }
    return IPIA_OK;
}

static double unpack_unorm(size_t word, int shift, int bits)
{
    const size_t max_value = ((size_t)1 << bits) - 1;
    return (double)(word >> shift & max_value) / (double)max_value;
}

/* Interpolates between `bounds`, which has three minima and then three maxima. */
static double lerp_bounds(const char *bounds, size_t axis, double fraction)
{
    const double minimum = load_scalar(bounds + 4 * axis, (scalar_type){'F', 4}, false);
    return minimum +
           fraction * (load_scalar(bounds + 12 + 4 * axis, (scalar_type){'F', 4}, false) - minimum);
}

/* Reconstructs the omitted component of a unit quaternion. */
static void complete_quaternion(double rotation[4], size_t omitted)
{
    double squared_residual = 1;
    for (size_t k = 0; k < 4; k++)
        squared_residual -= k == omitted ? 0 : rotation[k] * rotation[k];
    rotation[omitted] = sqrt(fmax(squared_residual, 0));
}

static splat decode_packed_splat(const void *source, size_t i)
{
    static const int shifts[3] = {21, 11, 0}, widths[3] = {11, 10, 11};
    const packed_splats *packed = source;
    const char *chunk = packed->chunks + i / CHUNK_SPLATS * packed->chunk_floats * 4,
               *words = packed->splats + 16 * i;
    const size_t rotation = load_le_uint(words + 4, 4), color = load_le_uint(words + 12, 4),
                 omitted = rotation >> 30;
    splat s = {.opacity = unpack_unorm(color, 0, 8)};
    for (size_t k = 0; k < 3; k++) {
        const double channel = unpack_unorm(color, 24 - 8 * (int)k, 8);
        s.position[k] =
            lerp_bounds(chunk, k, unpack_unorm(load_le_uint(words, 4), shifts[k], widths[k]));
        s.scales[k] = lerp_bounds(chunk + 24, k,
                                  unpack_unorm(load_le_uint(words + 8, 4), shifts[k], widths[k]));
        s.color[k] =
            255 * (packed->chunk_floats > 12 ? lerp_bounds(chunk + 48, k, channel) : channel);
        s.rotation[k + (k >= omitted)] =
            (unpack_unorm(rotation, 20 - 10 * (int)k, 10) - 0.5) * M_SQRT2;
    }
    complete_quaternion(s.rotation, omitted);
    return s;
}

ipia_status read_packed_splats(const packed_splats *packed, import_session *session)
{
    return read_splats(decode_packed_splat, packed, packed->count, session);
}

/* The attributes are separate arrays: positions, opacities, colors, scales and rotations. */
typedef struct spz_content {
    const char *data;
    size_t count, version;
    int fraction_bits;
} spz_content;

static splat decode_spz_splat(const void *source, size_t i)
{
    const spz_content *spz = source;
    const uint8_t *bytes = (const uint8_t *)spz->data;
    const size_t count = spz->count,
                 packed = spz->version > 2 ? load_le_uint(spz->data + 16 * count + 4 * i, 4) : 0;
    const size_t omitted = spz->version > 2 ? packed >> 30 : 3; /* an index into x, y, z, w */
    splat s = {.opacity = bytes[9 * count + i] / 255.0};
    for (size_t k = 0; k < 3; k++) {
        const size_t fixed = load_le_uint(spz->data + 9 * i + 3 * k, 3),
                     component = packed >> (20 - 10 * k);
        s.position[k] = ldexp((double)(fixed ^ 0x800000) - 0x800000, -spz->fraction_bits);
        s.color[k] = compute_splat_color((bytes[10 * count + 3 * i + k] / 255.0 - 0.5) / 0.15);
        s.scales[k] = bytes[13 * count + 3 * i + k] / 16.0 - 10;
        s.rotation[(k + (k >= omitted) + 1) % 4] =
            spz->version > 2
                ? (component & 512 ? -M_SQRT1_2 : M_SQRT1_2) * unpack_unorm(component, 0, 9)
                : bytes[16 * count + 3 * i + k] / 127.5 - 1;
    }
    complete_quaternion(s.rotation, (omitted + 1) % 4);
    return s;
}

ipia_status read_spz_content(span content, import_session *session)
{
    if (span_size(content) < SPZ_HEADER_BYTES)
        return FAIL(IPIA_ERROR_FORMAT, "is cut off within its header");
    const spz_content spz = {.data = content.begin + SPZ_HEADER_BYTES,
                             .count = load_le_uint(content.begin + 8, 4),
                             .version = load_le_uint(content.begin + 4, 4),
                             .fraction_bits = (uint8_t)content.begin[13]};
    if (spz.version < 2 || spz.version > 4)
        return FAIL(IPIA_ERROR_FORMAT, "is an SPZ file of version %zu, and ipia reads 2 to 4",
                    spz.version);
    TRY(check_records_fit(content, spz.data, spz.count, spz.version > 2 ? 20 : 19));
    session->metadata->up = IPIA_UP_Y;
    session->metadata->has_splats = true;
    TRY(read_splats(decode_spz_splat, &spz, spz.count, session));
    log_transparent_splats(session);
    return IPIA_OK;
}

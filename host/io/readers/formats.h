/* The point readers, one for each file format.
 *
 * A reader passes its points to `session` and stores the file's metadata there. Its error messages
 * omit the file name. */
#ifndef IPIA_HOST_IO_READERS_FORMATS_H
#define IPIA_HOST_IO_READERS_FORMATS_H

#include "host/io/import/import_session.h"

typedef ipia_status (*format_reader)(span file, import_session *session);

ipia_status read_ply(span file, import_session *session);
ipia_status read_pcd(span file, import_session *session);
ipia_status read_las(span file, import_session *session); /* also reads LAZ */
ipia_status read_e57(span file, import_session *session);
ipia_status read_ptx(span file, import_session *session);
ipia_status read_obj(span file, import_session *session);
ipia_status read_off(span file, import_session *session);
ipia_status read_columns(span file, import_session *session); /* delimited text and PTS */

ipia_status read_stl(span file, import_session *session);
ipia_status read_spz(span file, import_session *session);

/* These formats have no header and are detected by file name. `expected_width` is the number of
 * floats per point that the name implies. */
ipia_status read_lidar_sweep(span file, size_t expected_width, import_session *session);
ipia_status read_bnpts(span file, import_session *session);

/* These detect a format from the file's content. */
bool is_stl_file(span file);
bool is_spz_file(span file);
bool is_ply_file(span file);
bool is_pcd_file(span file);
bool is_las_file(span file);
bool is_e57_file(span file);
bool is_ptx_file(span file);
bool is_obj_file(span file);
bool is_off_file(span file);

/* Calls `visit` for each scalar vertex property that is not a position, a normal or a color. A file
 * of splats, or without a valid PLY header, has none. */
void visit_extra_ply_properties(span file, void (*visit)(span name, void *user), void *user);

/* Reads a finished cloud from a file's bytes, detecting the format from the content. */
ipia_status read_bytes(span file, const ipia_options *options, ipia_cloud **cloud);

#endif

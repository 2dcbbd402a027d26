/* Reading the input files in sequence, and collecting their points. */
#ifndef IPIA_HOST_IO_IMPORT_READ_H
#define IPIA_HOST_IO_IMPORT_READ_H

#include "host/io/import/import_session.h"

/* Call these before and after reading the files of one run. begin_inputs loads what they share: the
 * attribute list, crop region, poses and trajectory. Call end_inputs even if that fails. It returns
 * previous_status, unless the poses or the sensor positions fail their checks. */
ipia_status begin_inputs(import_session *session);
ipia_status end_inputs(import_session *session, ipia_status previous_status);

/* Reads a file, and delivers its points to session->consume_batch. The caller frees
 * session->metadata, even on failure. */
ipia_status read_file(const char *path, import_session *session);

/* Merges the metadata of file file_index into `total`, and fails if their coordinate systems
 * conflict. `total` starts zeroed. *crs_file_index is the file whose CRS it holds. */
ipia_status merge_file_metadata(const char *const *paths, size_t file_index,
                                const ipia_cloud *metadata, ipia_cloud *total,
                                size_t *crs_file_index);

/* Fails if the files had no points. */
ipia_status check_has_points(const char *const *paths, const ipia_cloud *total,
                             const ipia_options *options);

/* Implements ipia_cloud_read. Without samples_faces, a mesh that has vertices yields only those. */
ipia_status read_cloud(const char *const *paths, size_t path_count, const ipia_options *options,
                       bool samples_faces, ipia_cloud **cloud);

/* Defined in mesh_file.c. */
ipia_status read_mesh_file(const char *path, const ipia_options *options, ipia_mesh **mesh);

/* Zero-initialize it. */
typedef struct cloud_list {
    ipia_cloud **clouds;
    size_t count, point_count;
} cloud_list;

/* An import_session.consume_batch callback that appends `batch` to the cloud_list `user`. */
ipia_status append_cloud(void *user, ipia_cloud *batch);

/* Concatenates the clouds of `list`, and copies the CRS and other metadata from `metadata`. Empties
 * the list. */
ipia_status join_clouds(cloud_list *list, const ipia_cloud *metadata, ipia_cloud **cloud);
void free_cloud_list(cloud_list *list);

#endif

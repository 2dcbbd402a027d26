/* The state that the readers share while importing files. A reader delivers its points all at once,
 * or in batches for a large file. */
#ifndef IPIA_HOST_IO_IMPORT_IMPORT_SESSION_H
#define IPIA_HOST_IO_IMPORT_IMPORT_SESSION_H

#include "host/io/file/input_file.h"
#include "host/io/import/crop/crop_region.h"
#include "host/io/import/face_sampling.h"
#include "host/io/import/poses/poses.h"
#include "host/io/import/trajectory.h"
#include "host/model/cloud.h"

/* Statistics of the colors read so far, to infer their scale. */
typedef struct color_scale_statistics {
    float max_value;
    size_t bright_count, point_count;
} color_scale_statistics;

typedef struct import_session {
    const ipia_options *options;
    ipia_status (*consume_batch)(void *user,
                                 ipia_cloud *batch); /* receives a finalized batch, and owns it */
    void *user;

    /* A file with more than max_unbatched_points or max_unbatched_bytes is read in batches. A
     * get_task_batch_size of 0 disables batching. */
    size_t max_unbatched_points, max_unbatched_bytes, batch_size;
    const char *temp_dir;

    bool samples_faces; /* sample a mesh's faces if its vertices do not represent it */
    bool keeps_faces;   /* leave `faces` for consume_batch. The batch is not finalized, so that its
                           vertex indices stay valid */
    size_t file_index, file_count; /* the current file, and the run's total */
    const char *const *paths;      /* all the run's input files */

    /* begin_inputs sets these. */
    sensor_trajectory *trajectory; /* or NULL */
    frame_set *frames;             /* or NULL */
    crop_region crop;
    bool is_crop_reprojected; /* to the CRS of the first file that has one */
    attribute_list attributes;

    /* The remaining members describe the current file. */
    ipia_cloud *metadata;    /* a cloud without points, for the CRS, bounds and counts */
    const char *path;        /* or NULL */
    uint32_t attribute_mask; /* bit k is set if the file has attribute k */
    face_list faces;
    bool is_streaming;     /* the file is too large to stay resident in memory */
    input_file buffers[3]; /* the file, and up to two decoded copies */
    color_scale_statistics color_statistics;
    const double *sensor_position; /* the sensor position of the next batches, or NULL */
    ipia_status (*adjust_batch)(struct import_session *session,
                                ipia_cloud *batch); /* runs before each batch is finalized */
    void *adjust_context;
} import_session;

/* Returns how many of `count` records, of `stride` bytes each, to read per batch. At least 1. */
size_t get_batch_size(const import_session *session, size_t count, size_t stride);

/* A reader calls this for each field of its points. Returns the field's index in
 * session->attributes, or -1. */
int register_field(import_session *session, span name);
/* After register_field: fails unless the file has every requested attribute. */
ipia_status check_required_fields(const import_session *session);

/* If `status` is IPIA_OK, finalizes `batch` and passes it to consume_batch. Otherwise frees it. */
ipia_status deliver_batch(import_session *session, ipia_status status, ipia_cloud *batch);

/* Allocates a buffer to decode the file into: on the heap, or if is_streaming, in a mapped
 * temporary file. close_current_file frees it. */
ipia_status allocate_decode_buffer(import_session *session, size_t bytes, char **buffer);

/* Drops the resident pages of `range` in a mapped file. They are faulted in again on the next
 * access. */
void release_mapped_pages(const import_session *session, span range);

/* For a sequential pass: releases the pages from *released_end to `cursor`, every 1 MiB. */
static inline void release_consumed_pages(const import_session *session, const char **released_end,
                                          const char *cursor)
{
    if (session->is_streaming && cursor - *released_end > 1 << 20) {
        release_mapped_pages(session, (span){*released_end, cursor});
        *released_end = cursor;
    }
}

/* Frees the state of the current file, except session->metadata. */
void close_current_file(import_session *session);

#endif

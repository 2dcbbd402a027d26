/* Reconstruction from input files to output files: in memory if the scan fits, and otherwise in
 * tiles. */
#ifndef IPIA_HOST_API_FILES_H
#define IPIA_HOST_API_FILES_H

#include "host/io/writers/mesh_source.h"
#include "host/storage/communicator.h"

#include <limits.h>

typedef struct file_request {
    const char *const *inputs;
    size_t input_count;
    output_list outputs;
    communicator comm;
    /* Called once, after reading. If it is NULL or sets `*context` to NULL, the options select the
     * back end. */
    ipia_status (*find_context)(void *user, ipia_context **context);
    void *user;
    ipia_status initial_status; /* this rank's status before the call; a failure ends all ranks */

    run_report report; /* rank 0's result. The caller frees its coordinate system */
    double read_time, start_time, fit_time; /* when each phase ended, in seconds */
} file_request;

/* A collective call: every rank must make it, and all return the same status. */
ipia_status reconstruct_files(file_request *request, const ipia_options *caller_options);

/* Rejects outputs that cannot be written, or would overwrite a scan, an option's file or each
 * other. That includes the material files of a textured OBJ. NULL outputs are skipped. */
ipia_status check_outputs(const char *const *inputs, size_t input_count, output_list outputs,
                          const ipia_options *options);

/* The directory for temporary files: options->temp_dir, or else that of `first_output`, or the
 * system's if that output is a pipe or a device. */
ipia_status choose_temp_directory(const ipia_options *options, const char *first_output,
                                  char directory[PATH_MAX]);

/* If `status` is a failure, prefixes the last error message with the first input's name. */
ipia_status prefix_error_with_inputs(const char *const *inputs, size_t count, ipia_status status);

#endif

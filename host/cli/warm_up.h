/* GPU initialization on a background thread, while the input is read. */
#ifndef IPIA_HOST_CLI_WARM_UP_H
#define IPIA_HOST_CLI_WARM_UP_H

#include "host/cli/arguments.h"

#include <pthread.h>

typedef struct warm_up {
    const ipia_options *caller_options;
    ipia_options options;
    pthread_t thread;
    bool is_running;
    ipia_context *context;
    ipia_status status;
    char message[1024]; /* the error, or a warning */
} warm_up;

/* Estimates the point count from the file's size and extension. Returns 0 if it does not exist. */
double estimate_point_count(const char *path);

/* Whether the options request a GPU, or allow one and the inputs are large enough to amortize its
 * initialization. */
bool should_start_gpu(const request *job_request);

/* Starts a thread that creates the context. `options` must outlive `state`, which must not move. */
void begin_warm_up(const ipia_options *options, warm_up *state);

/* Joins the thread of the warm_up that `user` points to. `*context` is NULL if none was started,
 * and the library then chooses the back end. */
ipia_status wait_for_warm_up(void *user, ipia_context **context);
/* Joins the thread, and frees the context. */
void free_warm_up(warm_up *state);

/* Sets CUDA_DEVICE_MAX_CONNECTIONS to 1 unless it is set. Call it before any thread starts, since
 * setenv is not thread-safe. */
void limit_cuda_connections(void);

#endif

#include "host/cli/warm_up.h"

#include "host/base/paths.h"
#include "host/device/context.h"
#include "host/model/options.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

/* The typical file size per point. A wrong estimate only initializes CUDA later, or needlessly. */
constexpr double PLAIN_BYTES_PER_POINT = 24;
constexpr double LAZ_BYTES_PER_POINT = 6;

/* By default the driver opens eight work queues to the GPU, but ipia uses one stream. The other
 * seven account for a quarter of the time to initialize and shut down CUDA. */
void limit_cuda_connections(void)
{
    setenv("CUDA_DEVICE_MAX_CONNECTIONS", "1", 0);
}

static void store_message(void *user, int level, const char *message)
{
    (void)level;
    snprintf(((warm_up *)user)->message, sizeof((warm_up *)user)->message, "%s", message);
}

static void *create_context_thread(void *user)
{
    warm_up *state = user;
    state->status = ipia_context_create(&state->options, &state->context);
    if (state->status != IPIA_OK)
        store_message(state, IPIA_LOG_WARNING, ipia_last_error());
    return NULL;
}

double estimate_point_count(const char *path)
{
    struct stat metadata;
    if (stat(path, &metadata) != 0)
        return 0;
    return (double)metadata.st_size /
           (has_extension(path, ".laz") ? LAZ_BYTES_PER_POINT : PLAIN_BYTES_PER_POINT);
}

bool should_start_gpu(const request *job_request)
{
    double point_count = 0;
    for (size_t i = 0; i < job_request->input_count; i++)
        point_count += estimate_point_count(job_request->inputs[i]);
    return job_request->options.backend != IPIA_BACKEND_CPU &&
           !should_prefer_cpu(point_count, true, &job_request->options);
}

void begin_warm_up(const ipia_options *options, warm_up *state)
{
    *state = (warm_up){.caller_options = options, .options = *options};
    state->options.log = store_message;
    state->options.user = state;
    state->is_running = pthread_create(&state->thread, nullptr, create_context_thread, state) == 0;
}

static void join_warm_up_thread(warm_up *state)
{
    if (state->is_running)
        pthread_join(state->thread, NULL);
    state->is_running = false;
}

void free_warm_up(warm_up *state)
{
    join_warm_up_thread(state);
    ipia_context_free(state->context);
}

ipia_status wait_for_warm_up(void *user, ipia_context **context)
{
    warm_up *state = user;
    join_warm_up_thread(state);
    *context = state->context;
    if (state->status != IPIA_OK)
        return FAIL(state->status, "%s", state->message);
    if (*state->message)
        log_message(state->caller_options, IPIA_LOG_WARNING, "%s", state->message);
    *state->message = 0;
    return IPIA_OK;
}

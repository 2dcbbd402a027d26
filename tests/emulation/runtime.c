/* Mocks of the CUDA runtime functions, as NVIDIA's header declares them. */
#include "tests/emulation/emulation.h"

#include <cuda_runtime_api.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { DEVICE_COUNT = 2 };

/* Handles are heap allocations, so that one that is not destroyed is reported as a leak. */
struct CUstream_st {
    int device;
    bool lost;
};

struct CUevent_st {
    size_t sequence;  /* in the queue */
    double timestamp; /* in seconds, or 0 until the queue reaches the event */
};

static _Thread_local cudaError_t last_error;
static _Thread_local int current_device;
static _Thread_local bool has_context;
static _Thread_local bool
    has_pending_work; /* this thread has queued work since it last synchronized */

static cudaError_t record_error(cudaError_t error)
{
    last_error = error != cudaSuccess ? error : last_error;
    return error;
}

static cudaError_t check_allocation(const void *memory)
{
    return record_error(memory ? cudaSuccess : cudaErrorMemoryAllocation);
}

static cudaError_t free_handle(void *memory)
{
    free(memory);
    return cudaSuccess;
}

int get_stream_error(const void *stream, bool is_launch)
{
    struct CUstream_st *s = (struct CUstream_st *)stream;
    if (!s || s->device != current_device)
        return record_error(cudaErrorInvalidResourceHandle);
    s->lost |= is_launch && emulation.launches_until_failure > 0 &&
               --emulation.launches_until_failure == 0;
    has_pending_work |= !s->lost;
    return record_error(s->lost ? cudaErrorLaunchFailure : cudaSuccess);
}

cudaError_t cudaDriverGetVersion(int *driverVersion)
{
    *driverVersion = emulation.driver_version ? emulation.driver_version : CUDART_VERSION;
    return cudaSuccess;
}

cudaError_t cudaGetDeviceCount(int *count)
{
    *count = DEVICE_COUNT;
    return cudaSuccess;
}

cudaError_t cudaGetDevice(int *device)
{
    *device = current_device;
    return cudaSuccess;
}

cudaError_t cudaSetDevice(int device)
{
    if (device < 0 || device >= DEVICE_COUNT)
        return record_error(cudaErrorInvalidDevice);
    current_device = device;
    has_context = true;
    return cudaSuccess;
}

static char contexts[DEVICE_COUNT];

void *get_current_context(void)
{
    return has_context ? &contexts[current_device] : NULL;
}

void restore_context(void *context)
{
    has_context = context != NULL;
    current_device = context ? (int)((char *)context - contexts) : 0;
}

cudaError_t cudaGetDeviceProperties(struct cudaDeviceProp *prop, int device)
{
    memset(prop, 0, sizeof *prop);
    snprintf(prop->name, sizeof prop->name, "emulated GPU");
    prop->totalGlobalMem = emulation.max_bytes ? emulation.max_bytes : SIZE_MAX / 4;
    return record_error(device < DEVICE_COUNT ? cudaSuccess : cudaErrorInvalidDevice);
}

cudaError_t cudaGetLastError(void)
{
    const cudaError_t error = last_error;
    last_error = cudaSuccess;
    return error;
}

const char *cudaGetErrorString(cudaError_t error)
{
    return error == cudaErrorMemoryAllocation ? "out of memory"
           : error == cudaErrorLaunchFailure  ? "unspecified launch failure"
                                              : "invalid argument";
}

cudaError_t cudaStreamCreateWithFlags(cudaStream_t *pStream, unsigned flags)
{
    (void)flags;
    *pStream = calloc(1, sizeof **pStream);
    if (*pStream)
        (*pStream)->device = current_device;
    return check_allocation(*pStream);
}

cudaError_t cudaStreamSynchronize(cudaStream_t stream)
{
    const cudaError_t error = get_stream_error(stream, false);
    drain_queue(SIZE_MAX);
    has_pending_work = false;
    return error;
}

cudaError_t cudaDeviceSynchronize(void)
{
    drain_queue(SIZE_MAX);
    has_pending_work = false;
    return cudaSuccess;
}

cudaError_t cudaStreamDestroy(cudaStream_t stream)
{
    return free_handle(stream);
}

cudaError_t cudaEventCreateWithFlags(cudaEvent_t *event, unsigned flags)
{
    (void)flags;
    return check_allocation(*event = calloc(1, sizeof **event));
}

static void complete_event(const void *arguments)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    (*(const cudaEvent_t *)arguments)->timestamp = (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

cudaError_t cudaEventRecord(cudaEvent_t event, cudaStream_t stream)
{
    event->timestamp = 0;
    event->sequence = enqueue_work(complete_event, (const void *)&event, sizeof(cudaEvent_t));
    return get_stream_error(stream, false);
}

cudaError_t cudaEventSynchronize(cudaEvent_t event)
{
    drain_queue(event->sequence);
    return cudaSuccess;
}

cudaError_t cudaEventElapsedTime(float *ms, cudaEvent_t start, cudaEvent_t end)
{
    require_condition(start->timestamp > 0 && end->timestamp > 0,
                      "an event must be reached before it is timed");
    *ms = (float)(1000 * (end->timestamp - start->timestamp));
    return cudaSuccess;
}

cudaError_t cudaEventDestroy(cudaEvent_t event)
{
    drain_queue(event->sequence);
    return free_handle(event);
}

cudaError_t cudaMalloc(void **devPtr, size_t size)
{
    return check_allocation(*devPtr = allocate_on_device(size));
}

cudaError_t cudaFree(void *devPtr)
{
    require_condition(!devPtr || !has_pending_work, "memory cannot be freed while work is queued");
    free_on_device(devPtr);
    return cudaSuccess;
}

cudaError_t cudaMallocHost(void **ptr, size_t size)
{
    return check_allocation(*ptr = malloc(size));
}

cudaError_t cudaFreeHost(void *ptr)
{
    return free_handle(ptr);
}

typedef struct transfer {
    void *destination;
    const void *source, *device_address; /* a fill if `source` is NULL */
    size_t bytes;
    int value;
} transfer;

static void run_transfer(const void *arguments)
{
    const transfer *t = arguments;
    require_device_memory(t->device_address, t->bytes);
    if (t->source)
        memcpy(t->destination, t->source, t->bytes);
    else
        memset(t->destination, t->value, t->bytes);
}

static cudaError_t queue_transfer(cudaStream_t stream, transfer request)
{
    const cudaError_t error = get_stream_error(stream, false);
    if (error == cudaSuccess)
        enqueue_work(run_transfer, &request, sizeof request);
    return error;
}

cudaError_t cudaMemcpyAsync(void *dst, const void *src, size_t count, enum cudaMemcpyKind kind,
                            cudaStream_t stream)
{
    return queue_transfer(
        stream, (transfer){dst, src, kind == cudaMemcpyHostToDevice ? dst : src, count, 0});
}

cudaError_t cudaMemsetAsync(void *devPtr, int value, size_t count, cudaStream_t stream)
{
    return queue_transfer(stream, (transfer){devPtr, NULL, devPtr, count, value});
}

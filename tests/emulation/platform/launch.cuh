/* Emulates a kernel launch by a queued loop. This directory replaces kernels/cuda/platform. */
#ifndef IPIA_TESTS_EMULATION_PLATFORM_LAUNCH_CUH
#define IPIA_TESTS_EMULATION_PLATFORM_LAUNCH_CUH

#include "tests/emulation/emulation.h"

#include <cstdint>
#include <cuda_runtime_api.h>

/* Enqueues a lambda, whose captures must be trivially copyable. */
template <class Work>
cudaError_t enqueue_lambda(cudaStream_t stream, const Work &work)
{
    if (get_stream_error(stream, true) == cudaSuccess)
        enqueue_work([](const void *copy) { (*static_cast<const Work *>(copy))(); }, &work,
                     sizeof work);
    return cudaGetLastError();
}

inline bool is_last_arrival(uint32_t *counter, uint32_t threads)
{
    const bool last = __atomic_add_fetch(counter, 1, __ATOMIC_ACQ_REL) == threads;
    if (last)
        __atomic_store_n(counter, 0, __ATOMIC_RELAXED);
    return last;
}

template <class Args, void (*Body)(const Args *, size_t)>
void run_item(const void *args, size_t item)
{
    Body(static_cast<const Args *>(args), item);
}

/* With `WarpPerItem`, one host thread runs all the lanes of an item in sequence. */
template <class Args, void (*Body)(const Args *, size_t), bool WarpPerItem = false>
cudaError_t launch_items(cudaStream_t stream, size_t count, const Args &args)
{
    return enqueue_lambda(stream, [args, count] {
#if __has_builtin(__builtin_clear_padding) /* padding could hold a stale pointer */
        /* The copy is used only for the check: after a long array, GCC 12 may clear the wrong
         * bytes. */
        Args copy = args;
        __builtin_clear_padding(&copy);
        require_no_host_pointer(&copy, sizeof copy);
#endif
        run_items(run_item<Args, Body>, &args, count);
    });
}

#endif

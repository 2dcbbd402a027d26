/* Saves and restores the calling thread's context through the driver API. The runtime API can only
 * select a device, which creates a context on it. */
#ifndef IPIA_KERNELS_CUDA_PLATFORM_CONTEXT_CUH
#define IPIA_KERNELS_CUDA_PLATFORM_CONTEXT_CUH

#include <dlfcn.h>

inline void *get_driver_function(const char *name)
{
    static void *const driver = dlopen("libcuda.so.1", RTLD_NOW | RTLD_LOCAL);
    return driver ? dlsym(driver, name) : nullptr;
}

/* Returns null if the thread has no context. */
inline void *get_current_context()
{
    static const auto get =
        reinterpret_cast<int (*)(void **)>(get_driver_function("cuCtxGetCurrent"));
    void *context = nullptr;
    return get && get(&context) == 0 ? context : nullptr;
}

inline void restore_context(void *context)
{
    static const auto set =
        reinterpret_cast<int (*)(void *)>(get_driver_function("cuCtxSetCurrent"));
    if (set)
        set(context);
}

#endif

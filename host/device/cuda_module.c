#include "host/device/cuda_module.h"

#include "host/base/status.h"

#include <dlfcn.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define MODULE_FILE "libipia-cuda.so"

static const char address_anchor = 0;

/* Finds the directory of the shared library, or of the executable, that contains this code. */
static bool find_install_directory(char directory[PATH_MAX])
{
    Dl_info info;
    const bool in_library =
        dladdr(&address_anchor, &info) && info.dli_fname && strstr(info.dli_fname, "libipia.so");
    if (!realpath(in_library ? info.dli_fname : "/proc/self/exe", directory))
        return false;
    *strrchr(directory, '/') = 0;
    return true;
}

/* Searches only directories relative to this installation, so that a package is relocatable. */
static bool find_module(char *path, size_t size)
{
    static const char *const subdirectories[] = {".", "ipia", IPIA_MODULE_FROM_PROGRAM};
    char directory[PATH_MAX];
    if (!find_install_directory(directory))
        return false;
    for (size_t i = 0; i < sizeof subdirectories / sizeof *subdirectories; i++) {
        snprintf(path, size, "%s/%s/" MODULE_FILE, directory, subdirectories[i]);
        if (access(path, R_OK) == 0)
            return true;
    }
    return false;
}

/* Neither library is ever unloaded: the CUDA runtime does not survive that. */
ipia_status load_cuda_backend(const backend_ops **ops, bool *has_driver)
{
    *has_driver = dlopen("libcuda.so.1", RTLD_LAZY | RTLD_LOCAL) != NULL;
    if (!*has_driver)
        return FAIL(IPIA_ERROR_DEVICE, "CUDA needs an NVIDIA GPU and its driver, and there is no "
                                       "driver here (libcuda.so.1 was not found)");
    char path[2 * PATH_MAX];
    if (!find_module(path, sizeof path))
        return FAIL(IPIA_ERROR_DEVICE, "this ipia has no CUDA module (" MODULE_FILE
                                       "): build it where the CUDA toolkit is installed");
    void *module = dlopen(path, RTLD_NOW | RTLD_LOCAL);
    void *symbol = module ? dlsym(module, "ipia_cuda_backend") : NULL;
    if (!symbol)
        return FAIL(IPIA_ERROR_DEVICE, "the CUDA module does not load: %s", dlerror());
    const backend_ops *(*entry)(const char *) = NULL;
    memcpy(&entry, &symbol, sizeof entry);
    *ops = entry(IPIA_VERSION);
    return *ops ? IPIA_OK : FAIL(IPIA_ERROR_DEVICE, "%s is from another release of ipia", path);
}

double estimate_cuda_startup_seconds(void)
{
    return 0.3;
}

/* Loads cuSPARSE on first use, so that the module loads without it. */
#ifndef IPIA_KERNELS_CUDA_PLATFORM_LIBRARY_CUH
#define IPIA_KERNELS_CUDA_PLATFORM_LIBRARY_CUH

#include <cuda_runtime_api.h>
#include <dlfcn.h>

#include <string>

/* In search order: NVIDIA's wheels beside the Python package, then the dynamic loader's search
 * path, where the program may already have a copy, and then the toolkit's two directories. */
constexpr int sparse_location_count = 4;

inline void *open_sparse_library(int location)
{
    static const char anchor = 0;
    Dl_info module;
    std::string directory;
    if (location == 0 && dladdr(&anchor, &module) && module.dli_fname) {
        directory = module.dli_fname;
        directory.erase(directory.rfind('/') + 1);
        directory += CUDART_VERSION >= 13000 ? "../nvidia/cu13/lib/" : "../nvidia/cusparse/lib/";
    } else if (location == 2) {
        directory = "/usr/local/cuda-" + std::to_string(CUDART_VERSION / 1000) + "." +
                    std::to_string(CUDART_VERSION % 1000 / 10) + "/lib64/";
    } else if (location == 3) {
        directory = "/usr/local/cuda/lib64/";
    }
    return dlopen((directory + "libcusparse.so.12").c_str(), RTLD_NOW | RTLD_LOCAL);
}

/* CUDA 12 and 13 share the soname, so a copy that stayed loaded would be returned by a later dlopen
 * of that name, for example from a PyTorch built for the other CUDA version. */
inline void close_sparse_library(void *library)
{
    dlclose(library);
}

#define FIND_SPARSE(library, name) reinterpret_cast<decltype(&(name))>(dlsym(library, #name))

#endif

/* Loading the CUDA back end at run time. The emulated builds link another definition. */
#ifndef IPIA_HOST_DEVICE_CUDA_MODULE_H
#define IPIA_HOST_DEVICE_CUDA_MODULE_H

#include "kernels/backend.h"

/* On failure the error message says what is missing. `*has_driver` distinguishes a machine without
 * a GPU from one whose GPU ipia cannot use. */
ipia_status load_cuda_backend(const backend_ops **ops, bool *has_driver);

/* Returns the estimated time for CUDA to initialize in a process. */
double estimate_cuda_startup_seconds(void);

#endif

/* A reference-counted array in a device's storage. */
#ifndef IPIA_HOST_DEVICE_TENSOR_H
#define IPIA_HOST_DEVICE_TENSOR_H

#include "host/device/storage.h"

typedef struct tensor_shape {
    int type; /* an element type such as IPIA_FLOAT32 */
    size_t row_count;
    size_t column_count; /* 0 for a vector */
} tensor_shape;

size_t get_tensor_bytes(tensor_shape shape);

/* The new tensor's elements are uninitialized. */
ipia_status create_tensor(device_storage *storage, tensor_shape shape, ipia_tensor **tensor);
ipia_tensor *retain_tensor(ipia_tensor *tensor);

#endif

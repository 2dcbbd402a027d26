#include "host/device/tensor.h"

#include <stdatomic.h>
#include <stdlib.h>

/* The binary layout of DLPack's managed tensor, with its nested structs flattened. */
struct DLManagedTensor {
    void *data;
    int32_t device_type, device_id, dimension_count;
    uint8_t type_code, bit_count;
    uint16_t lane_count;
    int64_t *shape, *strides;
    uint64_t byte_offset;
    ipia_tensor *tensor; /* DLPack's manager context */
    void (*deleter)(struct DLManagedTensor *self);
};
static_assert(sizeof(struct DLManagedTensor) == 64);

enum { DLPACK_CPU = 1, DLPACK_CUDA = 2 };
enum { DLPACK_INT, DLPACK_UINT, DLPACK_FLOAT };

static const struct {
    uint8_t code, bit_count;
} dlpack_types[] = {[IPIA_FLOAT32] = {DLPACK_FLOAT, 32},
                    [IPIA_FLOAT64] = {DLPACK_FLOAT, 64},
                    [IPIA_UINT8] = {DLPACK_UINT, 8},
                    [IPIA_INT32] = {DLPACK_INT, 32},
                    [IPIA_INT64] = {DLPACK_INT, 64}};

struct ipia_tensor {
    device_storage *storage;
    void *data;
    int type;
    int64_t shape[2], strides[2];
    atomic_int reference_count;
};

size_t get_tensor_bytes(tensor_shape shape)
{
    return shape.row_count * (shape.column_count ? shape.column_count : 1) *
           (dlpack_types[shape.type].bit_count / 8U);
}

static void destroy_tensor(ipia_tensor *tensor)
{
    free_storage_blocks(tensor->storage, tensor);
    release_storage(tensor->storage);
    free(tensor);
}

ipia_status create_tensor(device_storage *storage, tensor_shape shape, ipia_tensor **tensor)
{
    *tensor = nullptr;
    ipia_tensor *created = malloc(sizeof *created);
    if (!created)
        return OUT_OF_MEMORY();
    *created = (ipia_tensor){.storage = retain_storage(storage),
                             .type = shape.type,
                             .shape = {(int64_t)shape.row_count, (int64_t)shape.column_count},
                             .strides = {shape.column_count ? (int64_t)shape.column_count : 1, 1},
                             .reference_count = 1};
    created->data = device_allocate(lock_storage(storage, created), get_tensor_bytes(shape));
    const ipia_status status = unlock_storage(storage);
    if (status == IPIA_OK)
        *tensor = created;
    else
        destroy_tensor(created);
    return status;
}

ipia_tensor *retain_tensor(ipia_tensor *tensor)
{
    tensor->reference_count++;
    return tensor;
}

void *ipia_tensor_data(const ipia_tensor *tensor)
{
    return tensor->data;
}

int ipia_tensor_device(const ipia_tensor *tensor)
{
    const device *dev = get_storage_device(tensor->storage);
    return dev->backend.ops->shares_host_memory ? -1 : dev->index;
}

static void delete_view(struct DLManagedTensor *view)
{
    ipia_tensor_free(view->tensor);
    free(view);
}

struct DLManagedTensor *ipia_tensor_to_dlpack(ipia_tensor *tensor)
{
    struct DLManagedTensor *view = malloc(sizeof *view);
    if (!view)
        return nullptr;
    const int device_index = ipia_tensor_device(tensor);
    *view = (struct DLManagedTensor){.data = tensor->data,
                                     .device_type = device_index < 0 ? DLPACK_CPU : DLPACK_CUDA,
                                     .device_id = device_index < 0 ? 0 : device_index,
                                     .dimension_count = tensor->shape[1] ? 2 : 1,
                                     .type_code = dlpack_types[tensor->type].code,
                                     .bit_count = dlpack_types[tensor->type].bit_count,
                                     .lane_count = 1,
                                     .shape = tensor->shape,
                                     .strides = tensor->strides,
                                     .tensor = retain_tensor(tensor),
                                     .deleter = delete_view};
    return view;
}

void ipia_tensor_free(ipia_tensor *tensor)
{
    if (tensor && --tensor->reference_count == 0)
        destroy_tensor(tensor);
}

#include "host/device/mesh_arrays.h"

#include "kernels/cpu/pages.h"

#include <stdlib.h>

static const size_t host_pointer_offsets[MESH_ARRAY_COUNT] = {
    [IPIA_MESH_VERTICES] = offsetof(ipia_mesh, vertices),
    [IPIA_MESH_FACES] = offsetof(ipia_mesh, faces),
    [IPIA_MESH_COLORS] = offsetof(ipia_mesh, colors),
    [IPIA_MESH_NORMALS] = offsetof(ipia_mesh, normals),
    [IPIA_MESH_CONFIDENCE] = offsetof(ipia_mesh, confidence),
    [IPIA_MESH_VALUES] = offsetof(ipia_mesh, attribute_values)};

static void *get_host_array(const ipia_mesh *mesh, int array)
{
    void *pointer = nullptr;
    memcpy((void *)&pointer, (const char *)mesh + host_pointer_offsets[array], sizeof pointer);
    return pointer;
}

static void set_host_array(ipia_mesh *mesh, int array, void *pointer)
{
    memcpy((char *)mesh + host_pointer_offsets[array], (const void *)&pointer, sizeof pointer);
}

static tensor_shape get_shape(const ipia_mesh *mesh, int array)
{
    const size_t vertex_count = mesh->vertex_count;
    const tensor_shape shapes[MESH_ARRAY_COUNT] = {
        [IPIA_MESH_VERTICES] = {IPIA_FLOAT64, vertex_count, 3},
        [IPIA_MESH_FACES] = {IPIA_INT32, mesh->face_count, 3},
        [IPIA_MESH_COLORS] = {IPIA_UINT8, vertex_count, 3},
        [IPIA_MESH_NORMALS] = {IPIA_FLOAT32, vertex_count, 3},
        [IPIA_MESH_CONFIDENCE] = {IPIA_FLOAT32, vertex_count, 0},
        [IPIA_MESH_VALUES] = {IPIA_FLOAT64, vertex_count, mesh->report.attributes.count}};
    return shapes[array];
}

ipia_status allocate_mesh_array(device *dev, ipia_mesh *mesh, int array, void **output)
{
    TRY(dev->status);
    const tensor_shape shape = get_shape(mesh, array);
    if (mesh->storage) {
        TRY(dev->status = create_tensor(mesh->storage, shape, &mesh->tensors[array]));
        *output = ipia_tensor_data(mesh->tensors[array]);
        return IPIA_OK;
    }
    void *host_array = allocate_pages(get_tensor_bytes(shape));
    if (!host_array)
        return OUT_OF_MEMORY();
    set_host_array(mesh, array, host_array);
    *output = device_map_output(dev, host_array, get_tensor_bytes(shape));
    return dev->status;
}

void fetch_mesh_array(device *dev, const ipia_mesh *mesh, int array, const void *output)
{
    if (!mesh->storage)
        device_fetch_output(dev, get_host_array(mesh, array), output,
                            get_tensor_bytes(get_shape(mesh, array)));
}

bool is_only_on_device(const ipia_mesh *mesh, const device *dev)
{
    if (!mesh->storage)
        return false;
    const bool is_device_only =
        is_same_device(lock_storage(mesh->storage, nullptr), dev->backend.ops, dev->index) &&
        !mesh->vertices;
    unlock_storage(mesh->storage);
    return is_device_only;
}

static ipia_status download_missing_arrays(device *dev, ipia_mesh *mesh)
{
    for (int array = 0; array < MESH_ARRAY_COUNT; array++) {
        if (!mesh->tensors[array] || get_host_array(mesh, array))
            continue;
        const size_t bytes = get_tensor_bytes(get_shape(mesh, array));
        void *copy = allocate_pages(bytes);
        if (!copy)
            return OUT_OF_MEMORY();
        device_download(dev, copy, ipia_tensor_data(mesh->tensors[array]), bytes);
        if (dev->status != IPIA_OK) {
            free(copy);
            return dev->status;
        }
        set_host_array(mesh, array, copy);
    }
    return IPIA_OK;
}

ipia_status download_mesh(const ipia_mesh *mesh)
{
    if (!mesh->storage)
        return IPIA_OK;
    /* The storage's lock also guards the host pointers. */
    const ipia_status status =
        download_missing_arrays(lock_storage(mesh->storage, nullptr), (ipia_mesh *)mesh);
    unlock_storage(mesh->storage);
    return status;
}

ipia_status move_mesh_to_host(ipia_mesh *mesh)
{
    TRY(download_mesh(mesh));
    free_mesh_tensors(mesh);
    return IPIA_OK;
}

ipia_status upload_mesh(ipia_mesh *mesh, device_storage *storage)
{
    mesh->storage = retain_storage(storage);
    for (int array = 0; array < MESH_ARRAY_COUNT; array++) {
        if (!get_host_array(mesh, array))
            continue;
        const tensor_shape shape = get_shape(mesh, array);
        TRY(create_tensor(storage, shape, &mesh->tensors[array]));
        device *dev = lock_storage(storage, nullptr);
        device_upload(dev, ipia_tensor_data(mesh->tensors[array]), get_host_array(mesh, array),
                      get_tensor_bytes(shape));
        device_wait(dev);
        TRY(unlock_storage(storage));
    }
    return IPIA_OK;
}

void free_mesh_tensors(ipia_mesh *mesh)
{
    for (int array = 0; array < MESH_ARRAY_COUNT; array++) {
        ipia_tensor_free(mesh->tensors[array]);
        mesh->tensors[array] = nullptr;
    }
    release_storage(mesh->storage);
    mesh->storage = nullptr;
}

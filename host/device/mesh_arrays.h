/* A mesh's arrays, by their IPIA_MESH_* index. Those of a mesh with a `storage` are tensors, and
 * get their host copies on demand. Those of any other mesh are in host memory. */
#ifndef IPIA_HOST_DEVICE_MESH_ARRAYS_H
#define IPIA_HOST_DEVICE_MESH_ARRAYS_H

#include "host/device/tensor.h"
#include "host/model/mesh.h"

/* Allocates one array by the mesh's counts. `*output` is where kernels on `dev` write it. */
ipia_status allocate_mesh_array(device *dev, ipia_mesh *mesh, int array, void **output);

/* Downloads `output` after the kernel that wrote it, unless the mesh has a `storage`. It stays
 * readable on `dev` until it is freed there. */
void fetch_mesh_array(device *dev, const ipia_mesh *mesh, int array, const void *output);

/* Whether the mesh has tensors that `dev` can read, and no host copy. */
bool is_only_on_device(const ipia_mesh *mesh, const device *dev);

/* Downloads the arrays that have no host copy yet. It is thread-safe. */
ipia_status download_mesh(const ipia_mesh *mesh);

/* Downloads the mesh and frees its tensors, for a stage that modifies it in host memory. */
ipia_status move_mesh_to_host(ipia_mesh *mesh);

/* Copies the arrays of a mesh in host memory to new tensors in `storage`. */
ipia_status upload_mesh(ipia_mesh *mesh, device_storage *storage);

void free_mesh_tensors(ipia_mesh *mesh);

#endif

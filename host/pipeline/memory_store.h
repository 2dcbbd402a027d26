/* The store for a scan that fits in memory: one region, which stays on the device between stages.
 */
#ifndef IPIA_HOST_PIPELINE_MEMORY_STORE_H
#define IPIA_HOST_PIPELINE_MEMORY_STORE_H

#include "host/pipeline/pipeline.h"

typedef struct memory_store {
    pipeline base;
    ipia_cloud *modified_cloud; /* the cloud that a stage substituted for the caller's, or NULL */
    bool without_normals;       /* the cloud was uploaded without its normals */
    sorted_points sorted;
    ipia_mesh *mesh;
} memory_store;

/* `cloud` is NULL if `field` is already fitted. The caller must call free_memory_store. */
memory_store create_memory_store(job *current_job, const ipia_cloud *cloud, ipia_field *field);
void free_memory_store(memory_store *store);

/* `field` must have its context set, and be zero otherwise. */
ipia_status fit_in_memory(job *current_job, const ipia_cloud *cloud, ipia_field *field);
/* `cloud` is used only for a texture, and may be NULL. */
ipia_status mesh_in_memory(job *current_job, const ipia_cloud *cloud, ipia_field *field,
                           ipia_mesh *mesh);

#endif

#include "host/device/storage.h"

#include <pthread.h>
#include <stdlib.h>

struct device_storage {
    device dev;
    pthread_mutex_t mutex;
    bool has_freed_blocks; /* work on another stream may still be reading them */
    /* Guarded by registry_mutex. */
    int reference_count;
    device_storage *next;
};

static pthread_mutex_t registry_mutex = PTHREAD_MUTEX_INITIALIZER;
static device_storage *registry;

static ipia_status open_storage(const backend_ops *ops, int device_index, device_storage **storage)
{
    device_storage *opened = malloc(sizeof *opened);
    if (!opened)
        return OUT_OF_MEMORY();
    *opened = (device_storage){.mutex = PTHREAD_MUTEX_INITIALIZER, .next = registry};
    const ipia_status status = device_open(&opened->dev, ops, device_index);
    if (status == IPIA_OK)
        *storage = registry = opened;
    else
        free(opened);
    return status;
}

ipia_status acquire_storage(const backend_ops *ops, int device_index, device_storage **storage)
{
    pthread_mutex_lock(&registry_mutex);
    *storage = registry;
    while (*storage && !is_same_device(&(*storage)->dev, ops, device_index))
        *storage = (*storage)->next;
    const ipia_status status = *storage ? IPIA_OK : open_storage(ops, device_index, storage);
    if (*storage)
        (*storage)->reference_count++;
    pthread_mutex_unlock(&registry_mutex);
    return status;
}

device_storage *retain_storage(device_storage *storage)
{
    pthread_mutex_lock(&registry_mutex);
    storage->reference_count++;
    pthread_mutex_unlock(&registry_mutex);
    return storage;
}

void release_storage(device_storage *storage)
{
    if (!storage)
        return;
    pthread_mutex_lock(&registry_mutex);
    if (--storage->reference_count == 0) {
        device_storage **link = &registry;
        while (*link != storage)
            link = &(*link)->next;
        *link = storage->next;
        device_close(&storage->dev);
        free(storage);
    }
    pthread_mutex_unlock(&registry_mutex);
}

const device *get_storage_device(const device_storage *storage)
{
    return &storage->dev;
}

device *lock_storage(device_storage *storage, const void *owner)
{
    pthread_mutex_lock(&storage->mutex);
    device_begin(&storage->dev, owner ? owner : storage);
    if (owner && storage->has_freed_blocks) {
        device_wait_all_streams(&storage->dev);
        storage->has_freed_blocks = false;
    }
    return &storage->dev;
}

ipia_status unlock_storage(device_storage *storage)
{
    const ipia_status status = storage->dev.status;
    pthread_mutex_unlock(&storage->mutex);
    return status;
}

void free_storage_blocks(device_storage *storage, const void *owner)
{
    device_free_all(lock_storage(storage, nullptr), owner);
    storage->has_freed_blocks = true;
    unlock_storage(storage);
}

void trim_storage(device_storage *storage, size_t max_bytes)
{
    pool_trim(&lock_storage(storage, nullptr)->pool, max_bytes);
    unlock_storage(storage);
}

/* Device memory for objects that outlive a call: resident clouds and tensors. The process has one
 * thread-safe, reference-counted storage for each device. */
#ifndef IPIA_HOST_DEVICE_STORAGE_H
#define IPIA_HOST_DEVICE_STORAGE_H

#include "host/device/device.h"

typedef struct device_storage device_storage;

ipia_status acquire_storage(const backend_ops *ops, int device_index, device_storage **storage);
device_storage *retain_storage(device_storage *storage);
void release_storage(device_storage *storage); /* accepts null */

/* Only the device's back end and index may be read without the lock. */
const device *get_storage_device(const device_storage *storage);

/* Memory allocated from the returned device belongs to `owner`, which may be null if the caller
 * allocates nothing. unlock_storage returns the device's status. */
device *lock_storage(device_storage *storage, const void *owner);
ipia_status unlock_storage(device_storage *storage);

void free_storage_blocks(device_storage *storage, const void *owner);

/* Returns the unused memory to the system, if the storage holds more than `max_bytes` in all. */
void trim_storage(device_storage *storage, size_t max_bytes);

#endif

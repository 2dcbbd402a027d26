/* An emulated GPU, which runs the real CUDA source with host memory and host loops.
 *
 * It checks the kernels' logic, the address space of pointers, the calls into cuSPARSE, and that
 * the host synchronizes before it reads: queued work runs only when something waits for it. It does
 * not check a GPU's rounding, NVIDIA's own kernels, or speed. */
#ifndef IPIA_TESTS_EMULATION_EMULATION_H
#define IPIA_TESTS_EMULATION_EMULATION_H

#include <stdbool.h>
#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct emulation_settings {
    bool reversed;    /* a kernel's threads run from the last to the first */
    bool unguarded;   /* skips the pointer checks, which cost time on every launch */
    size_t max_bytes; /* of device memory; 0 for no limit */
    bool concurrent;  /* a kernel's threads run concurrently, for ThreadSanitizer */
    /* Decremented by each launch; the device is lost when it reaches 0. */
    long launches_until_failure;
    int driver_version; /* as cudaDriverGetVersion returns it; 0 for a compatible version */
    int sparse_minor;   /* cuSPARSE's minor version; 0 for the toolkit's, and -1 for no cuSPARSE */
} emulation_settings;

extern emulation_settings emulation;

/* sparse.c: adds `change` to cuSPARSE's reference count, and returns the new count. */
int add_sparse_references(int change);

/* Returns the calling thread's context, which is null until the thread selects a device. */
void *get_current_context(void);
void restore_context(void *context);

/* Device memory is accessible only between these two calls, to one thread at a time. */
void enter_device(void);
void leave_device(void);

/* Locks the same mutex, to inspect the allocation table without making device memory accessible. */
void lock_device(void);
void unlock_device(void);

/* queue.c: enqueues a call of `work` with a copy of `arguments`. Returns its sequence number. */
typedef void (*queued_work)(const void *arguments);
size_t enqueue_work(queued_work work, const void *arguments, size_t bytes);
void drain_queue(size_t last_sequence);

/* queue.c: calls `item` with 0 to count - 1, in the order that `emulation` selects. */
void run_items(void (*item)(const void *, size_t), const void *arguments, size_t count);

/* runtime.c: returns the cudaError_t of using `stream` now. Injects the failure of
 * launches_until_failure. */
int get_stream_error(const void *stream, bool is_launch);

/* These abort with a message where a real GPU would fault. */
void require_condition(bool condition, const char *message);
void require_device_memory(const void *memory, size_t bytes);
void require_no_host_pointer(const void *arguments, size_t bytes);

/* Returns memory filled with 0xFF, or NULL if out of memory. */
void *allocate_on_device(size_t bytes);
void free_on_device(void *memory);
size_t get_device_bytes_in_use(void);
bool is_device_memory(size_t address);

#ifdef __cplusplus
}
#endif

#endif

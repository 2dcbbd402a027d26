/* The emulated device's work queue. Work runs only when something waits for it. */
#include "tests/emulation/emulation.h"

#include <pthread.h>
#include <stdint.h>
#include <string.h>

enum { QUEUE_BYTES = 8 << 20, ALIGNMENT = 32, WORKER_COUNT = 4 };

typedef struct queue_entry {
    _Alignas(ALIGNMENT) queued_work work;
    size_t bytes; /* offset of the next entry; the arguments follow this header */
} queue_entry;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static _Alignas(ALIGNMENT) char queue[QUEUE_BYTES];
static size_t head, tail, queued, finished;

static void drain_queue_locked(size_t last_sequence)
{
    if (head == tail || finished >= last_sequence)
        return;
    enter_device();
    for (; head < tail && finished < last_sequence; finished++) {
        const queue_entry *next = (const queue_entry *)(queue + head);
        next->work(next + 1);
        head += next->bytes;
    }
    leave_device();
    if (head == tail)
        head = tail = 0;
}

size_t enqueue_work(queued_work work, const void *arguments, size_t bytes)
{
    const size_t size = sizeof(queue_entry) + (bytes + ALIGNMENT - 1) / ALIGNMENT * ALIGNMENT;
    pthread_mutex_lock(&lock);
    if (tail + size > QUEUE_BYTES)
        drain_queue_locked(SIZE_MAX);
    *(queue_entry *)(queue + tail) = (queue_entry){work, size};
    memcpy(queue + tail + sizeof(queue_entry), arguments, bytes);
    tail += size;
    const size_t sequence = ++queued;
    pthread_mutex_unlock(&lock);
    return sequence;
}

void drain_queue(size_t last_sequence)
{
    pthread_mutex_lock(&lock);
    drain_queue_locked(last_sequence);
    pthread_mutex_unlock(&lock);
}

typedef struct worker_args {
    void (*item)(const void *, size_t);
    const void *arguments;
    size_t first, count;
} worker_args;

static void *run_worker(void *context)
{
    const worker_args *worker = context;
    for (size_t i = worker->first; i < worker->count; i += WORKER_COUNT)
        worker->item(worker->arguments, i);
    return NULL;
}

void run_items(void (*item)(const void *, size_t), const void *arguments, size_t count)
{
    if (emulation.concurrent) {
        worker_args workers[WORKER_COUNT];
        pthread_t threads[WORKER_COUNT];
        for (size_t k = 0; k < WORKER_COUNT; k++) {
            workers[k] = (worker_args){item, arguments, k, count};
            require_condition(pthread_create(&threads[k], NULL, run_worker, &workers[k]) == 0,
                              "pthread_create failed");
        }
        for (size_t k = 0; k < WORKER_COUNT; k++)
            pthread_join(threads[k], NULL);
        return;
    }
    for (size_t i = 0; i < count; i++)
        item(arguments, emulation.reversed ? count - 1 - i : i);
}

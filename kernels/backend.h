/* The back-end interface: every operation that the host can request from a device.
 *
 * Pointers are device pointers unless named `host`. Work is queued in order, and may still be
 * running when a call returns; `download` and `synchronize` wait for it. */
#ifndef IPIA_KERNELS_BACKEND_H
#define IPIA_KERNELS_BACKEND_H

#include "ipia.h"
#include "kernels/common/base/types.h"
#include "kernels/common/kernel_list.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct backend backend;

enum { MAX_TIMESTAMPS = 64 };

/* Counters of a run's requests to a GPU. All 0 on the CPU. */
typedef struct backend_traffic {
    uint64_t launches; /* kernels, and calls into Thrust or cuSPARSE */
    uint64_t synchronizations;
    uint64_t bytes_uploaded;
    uint64_t bytes_downloaded;
} backend_traffic;

/* Arguments of a stable sort by the Morton order of the cells at `depth`. The inputs are left
 * undefined. */
typedef struct point_sort_args {
    point *points, *sorted_points;
    uint32_t *colors, *sorted_colors; /* NULL without colors */
    size_t count;
    int depth;
} point_sort_args;

/* The collocation matrix B of one level. Its columns are the active bricks' coefficients. */
typedef struct collocation {
    struct grid grid;
    const sample *samples;
    uint32_t sample_count;
    int rows_per_sample; /* 1: f. 4: f, df/dx, df/dy, df/dz */
    int kind;            /* IPIA_OPERATOR_*; build_operator resolves AUTO */
    void *backend_data;  /* private to the back end; set by build_operator */
} collocation;

static inline size_t get_matrix_row_count(const collocation *b)
{
    return (size_t)b->sample_count * (size_t)b->rows_per_sample;
}

static inline size_t get_active_column_count(const struct grid *g)
{
    return (size_t)g->active_count * BRICK_SIZE;
}

struct compute_row_weights_args;

typedef struct backend_ops {
    const char *name;
    bool shares_host_memory;
    uint32_t run_length;        /* consecutive points that one work item should process */
    uint32_t search_run_length; /* the same, for kernels that search each point's neighborhood */
    uint32_t items_per_brick;   /* work items that divide the samples of one brick */
    uint32_t packet_size;       /* queries that one work item traverses a BVH with */
    int iterations_per_sync;    /* solver iterations between downloads of the residual */
    size_t slab_bytes;          /* the minimum that the pool should reserve at a time */

    ipia_status (*open)(backend *self, int device_number);
    void (*close)(backend *self);

    /* Raw memory for the pool, aligned to 256 bytes. Returns NULL if out of memory. */
    void *(*reserve)(backend *self, size_t bytes);
    void (*release)(backend *self, void *memory, size_t bytes);

    ipia_status (*upload)(backend *self, void *destination, const void *host, size_t bytes);
    ipia_status (*download)(backend *self, void *host, const void *source, size_t bytes);
    /* Downloads `count` 32-bit values that are `stride` elements apart. */
    ipia_status (*download_strided)(backend *self, uint32_t *host, const uint32_t *source,
                                    size_t stride, size_t count);
    ipia_status (*fill)(backend *self, void *destination, int byte, size_t bytes);
    ipia_status (*synchronize)(backend *self);
    ipia_status (*synchronize_device)(backend *self); /* waits for all of this process's streams */

    /* Records timestamp `index` when the work queued so far ends. Does not wait. */
    ipia_status (*record_timestamp)(backend *self, size_t index);
    /* Waits for the first `count` timestamps, and stores them in backend.timestamps. */
    ipia_status (*read_timestamps)(backend *self, size_t count);

    /* Runs a kernel of kernel_list.h on items 0 to count - 1. `host_args` is its argument struct.
     */
    ipia_status (*launch)(backend *self, kernel_id kernel, size_t count, const void *host_args);

    ipia_status (*sort_points)(backend *self, const point_sort_args *sort);

    /* Replaces `count` values by their exclusive prefix sums. */
    ipia_status (*exclusive_scan)(backend *self, uint32_t *values, size_t count);

    /* Every build_operator must be followed by free_operator, even if it failed. */
    ipia_status (*build_operator)(backend *self, collocation *b);
    void (*free_operator)(backend *self, collocation *b);

    /* rows = B x */
    ipia_status (*multiply)(backend *self, const collocation *b, const float *x, float *rows);
    /* y += B^T rows */
    ipia_status (*add_transposed)(backend *self, const collocation *b, const float *rows, float *y);
    /* y = B^T diag(weights) B x. Unless `curvature` is NULL, *curvature = x . (y + damping x). `y`
     * must be zero on entry, so a back end may either add to it or overwrite it. */
    ipia_status (*multiply_normal)(backend *self, const collocation *b, const float *weights,
                                   const float *x, float *y, float damping, float *curvature);
    /* For four rows per sample: computes rows = B x, applies compute_row_weights, and sets y = B^T
     * rows and, over the value rows alone, sums = B^T diagonal_weights. It need not store `rows`
     * and `diagonal_weights`. */
    ipia_status (*compute_residual)(backend *self, const collocation *b,
                                    const struct compute_row_weights_args *weight_args,
                                    const float *x, float *y, float *sums);
} backend_ops;

struct backend {
    const backend_ops *ops;
    void *state;

    /* The host's pool, from which a back end allocates its working memory. */
    void *pool;
    void *(*allocate)(void *pool, size_t bytes);
    void (*deallocate)(void *pool, void *memory);
    /* A parallel memcpy within host memory. */
    void (*copy)(void *host_destination, const void *host_source, size_t bytes);

    char description[128];   /* the processor in use; set by open */
    size_t memory_size;      /* of a GPU, in bytes; set by open */
    char error_message[256]; /* the cause of the latest failure */
    char note[256];          /* for the user, after a fallback; the host clears it */
    backend_traffic traffic;
    double timestamps[MAX_TIMESTAMPS]; /* seconds, from an arbitrary origin */
};

/* Returns the CPU back end for a vector instruction set, or NULL if this processor lacks that set.
 */
typedef enum cpu_path { CPU_PORTABLE, CPU_AVX2, CPU_AVX512, CPU_PATH_COUNT } cpu_path;
const backend_ops *get_cpu_backend(cpu_path path);

/* The CUDA module's only export. Returns NULL unless `version` is the version that it was built
 * with. */
const backend_ops *ipia_cuda_backend(const char *version);

#ifdef __cplusplus
}
#endif

#endif

/* Internal declarations of the CPU back end.
 *
 * loops.c, bricks.c, operator.c, sort.c and table.c are compiled once for each vector instruction
 * set, and VALUE_STRING() appends the set's name to their symbols. */
#ifndef IPIA_KERNELS_CPU_CPU_H
#define IPIA_KERNELS_CPU_CPU_H

#include "kernels/backend.h"
#include "kernels/common/fit/colors.h"
#include "kernels/common/fit/rows.h"
#include "kernels/common/fit/smoothing.h"
#include "kernels/common/fit/solver.h"
#include "kernels/common/fit/spline.h"

#define JOIN_NAME(name, suffix) name##_##suffix
#define EXPAND_NAME(name, suffix) JOIN_NAME(name, suffix)
#define PATH(name) EXPAND_NAME(name, CPU_PATH)

typedef float float4 __attribute__((vector_size(16)));
typedef float float8 __attribute__((vector_size(32)));

/* memory.c */
void *cpu_reserve(backend *self, size_t bytes);
void cpu_release(backend *self, void *memory, size_t bytes);
ipia_status cpu_copy(backend *self, void *destination, const void *source, size_t bytes);
ipia_status cpu_copy_strided(backend *self, uint32_t *destination, const uint32_t *source,
                             size_t stride, size_t count);
ipia_status cpu_fill(backend *self, void *destination, int byte, size_t bytes);
ipia_status cpu_exclusive_scan(backend *self, uint32_t *values, size_t count);

/* schedule.c: an eight-coloring of runs of bricks. The colors are processed in consecutive rounds.
 * No two runs of a round share a coefficient, so B^T accumulates in the same order for any thread
 * count. */
enum { SCHEDULE_ROUNDS = 8 };

typedef struct brick_run {
    uint32_t first, end;
} brick_run;

typedef struct brick_schedule {
    uint32_t round_start[SCHEDULE_ROUNDS + 1];
    brick_run runs[];
} brick_schedule;

ipia_status cpu_build_schedule(backend *self, collocation *b);
void cpu_free_schedule(backend *self, collocation *b);

extern const backend_ops cpu_ops_portable, cpu_ops_avx2, cpu_ops_avx512;

#ifdef CPU_PATH
ipia_status PATH(cpu_launch)(backend *self, kernel_id kernel, size_t count, const void *host_args);
ipia_status PATH(cpu_sort_points)(backend *self, const point_sort_args *sort);
void PATH(subdivide_spline_bricks)(const subdivide_spline_args *a, size_t first, size_t end);
void PATH(subdivide_colors_bricks)(const subdivide_colors_args *a, size_t first, size_t end);
void PATH(sample_cell_corners_bricks)(const sample_cell_corners_args *a, size_t first, size_t end);
void PATH(smooth_coefficients_bricks)(const smooth_coefficients_args *shared_args, size_t first,
                                      size_t end);
ipia_status PATH(cpu_multiply)(backend *self, const collocation *b, const float *x, float *rows);
ipia_status PATH(cpu_add_transposed)(backend *self, const collocation *b, const float *rows,
                                     float *y);
ipia_status PATH(cpu_multiply_normal)(backend *self, const collocation *b, const float *weights,
                                      const float *x, float *y, float damping, float *curvature);
ipia_status PATH(cpu_compute_residual)(backend *self, const collocation *b,
                                       const compute_row_weights_args *weight_args, const float *x,
                                       float *y, float *sums);
#endif

#endif

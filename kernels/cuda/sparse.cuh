/* A CSR matrix for cuSPARSE SpMV. */
#ifndef IPIA_KERNELS_CUDA_SPARSE_CUH
#define IPIA_KERNELS_CUDA_SPARSE_CUH

#include "kernels/cuda/collocation.cuh"
#include "kernels/cuda/session.cuh"

#include <cusparse.h>

/* Must be zero-initialized. */
struct sparse_matrix {
    csr_arrays arrays;
    cusparseSpMatDescr_t matrix;
    cusparseDnVecDescr_t x, y;
    char *buffer; /* each matrix needs its own */
};

/* cuSPARSE before 13.1 fails somewhat short of 2^31 non-zeros. */
constexpr size_t max_non_zeros = size_t{15} << 27;

/* Returns NULL if cuSPARSE can be used, and otherwise the reason. The first call loads the library.
 */
const char *load_sparse_library(backend *self);
void sparse_close(backend *self);

void sparse_allocate(backend *self, sparse_matrix &m, size_t rows, size_t non_zeros);

/* Call once the arrays are filled. `x` and `y` are any vectors of the right lengths. */
void sparse_prepare(backend *self, sparse_matrix &m, size_t rows, size_t columns, size_t non_zeros,
                    float *x, float *y);

/* y = M x. Some releases ignore y even if beta is nonzero, so beta is always 0. `y` must be finite,
 * in case a release multiplies it by 0. */
void sparse_multiply(backend *self, const sparse_matrix &m, const float *x, float *y);

void sparse_free(backend *self, sparse_matrix &m);

#endif

/* Every call into cuSPARSE, which is loaded on demand. */
#include "kernels/cuda/sparse.cuh"

#include <cstdlib>
#include <platform/library.cuh>

// clang-format off
#define SPARSE_CALLS(CALL) \
    CALL(cusparseGetProperty) CALL(cusparseGetErrorString) CALL(cusparseCreate) \
    CALL(cusparseDestroy) CALL(cusparseSetStream) CALL(cusparseCreateCsr) \
    CALL(cusparseDestroySpMat) CALL(cusparseCreateDnVec) CALL(cusparseDestroyDnVec) \
    CALL(cusparseDnVecSetValues) CALL(cusparseSpMV_bufferSize) CALL(cusparseSpMV)
// clang-format on
#define DECLARE_CALL(name) decltype(&::name) name; /* NOLINT(bugprone-macro-parentheses) */

struct sparse_session {
    SPARSE_CALLS(DECLARE_CALL)
    void *library;
    cusparseHandle_t handle;
    char load_error[160];
};

namespace
{

/* Bitwise reproducible, but only without transposition, so B^T is stored as a separate matrix. */
constexpr cusparseSpMVAlg_t algorithm = CUSPARSE_SPMV_CSR_ALG2;
constexpr cusparseOperation_t non_transposed = CUSPARSE_OPERATION_NON_TRANSPOSE;
constexpr float one = 1, zero = 0;

const sparse_session &get_sparse_session(const backend *self)
{
    return *get_session(self).sparse;
}

void check_sparse(const backend *self, cusparseStatus_t status, const char *operation)
{
    if (status != CUSPARSE_STATUS_SUCCESS)
        throw backend_error{status == CUSPARSE_STATUS_ALLOC_FAILED ? IPIA_ERROR_MEMORY
                                                                   : IPIA_ERROR_DEVICE,
                            operation, get_sparse_session(self).cusparseGetErrorString(status)};
}

/* Resolves the functions of `library`, and returns whether its version matches the toolkit's. The
 * cuSPARSE of CUDA 12 and 13 have the same file name; that of CUDA 13 is version 12.6 or later. */
bool bind_library(void *library, sparse_session &s)
{
    bool is_complete = true;
#define FIND_CALL(name) is_complete &= (s.name = FIND_SPARSE(library, name)) != nullptr;
    SPARSE_CALLS(FIND_CALL)
    int major = 0, minor = 0;
    if (!is_complete || s.cusparseGetProperty(MAJOR_VERSION, &major) ||
        s.cusparseGetProperty(MINOR_VERSION, &minor))
        return false;
    snprintf(s.load_error, sizeof s.load_error, "cuSPARSE %d.%d is from another CUDA than %d",
             major, minor, CUDART_VERSION / 1000);
    return major == CUSPARSE_VER_MAJOR && (minor >= 6) == (CUSPARSE_VER_MINOR >= 6);
}

} // namespace

const char *load_sparse_library(backend *self)
{
    sparse_session *&s = get_session(self).sparse;
    if (!s) {
        s = static_cast<sparse_session *>(calloc(1, sizeof *s));
        if (!s)
            throw std::bad_alloc();
        snprintf(s->load_error, sizeof s->load_error, "cuSPARSE (libcusparse.so.12) was not found");
        for (int location = 0; *s->load_error && location < sparse_location_count; location++) {
            void *library = open_sparse_library(location);
            if (library && bind_library(library, *s)) {
                s->library = library;
                *s->load_error = 0;
            } else if (library) {
                close_sparse_library(library);
            }
        }
    }
    if (*s->load_error)
        return s->load_error;
    if (!s->handle)
        check_sparse(self, s->cusparseCreate(&s->handle), "starting cuSPARSE");
    check_sparse(self, s->cusparseSetStream(s->handle, get_session(self).stream),
                 "starting cuSPARSE");
    return nullptr;
}

void sparse_close(backend *self)
{
    sparse_session *s = get_session(self).sparse;
    if (s && s->handle)
        s->cusparseDestroy(s->handle);
    if (s && s->library)
        close_sparse_library(s->library);
    free(s);
}

void sparse_allocate(backend *self, sparse_matrix &m, size_t rows, size_t non_zeros)
{
    m.arrays.offsets = pool_allocate<uint32_t>(self, rows + 1);
    m.arrays.columns = pool_allocate<uint32_t>(self, non_zeros);
    m.arrays.values = pool_allocate<float>(self, non_zeros);
}

/* A matrix is used for too few products to amortize cusparseSpMV_preprocess. */
void sparse_prepare(backend *self, sparse_matrix &m, size_t rows, size_t columns, size_t non_zeros,
                    float *x, float *y)
{
    const sparse_session &s = get_sparse_session(self);
    const auto height = static_cast<int64_t>(rows), width = static_cast<int64_t>(columns);
    check_sparse(self,
                 s.cusparseCreateCsr(&m.matrix, height, width, static_cast<int64_t>(non_zeros),
                                     m.arrays.offsets, m.arrays.columns, m.arrays.values,
                                     CUSPARSE_INDEX_32I, CUSPARSE_INDEX_32I,
                                     CUSPARSE_INDEX_BASE_ZERO, CUDA_R_32F),
                 "describing a matrix");
    check_sparse(self, s.cusparseCreateDnVec(&m.x, width, x, CUDA_R_32F), "describing a vector");
    check_sparse(self, s.cusparseCreateDnVec(&m.y, height, y, CUDA_R_32F), "describing a vector");
    size_t bytes = 0;
    check_sparse(self,
                 s.cusparseSpMV_bufferSize(s.handle, non_transposed, &one, m.matrix, m.x, &zero,
                                           m.y, CUDA_R_32F, algorithm, &bytes),
                 "sizing SpMV's buffer");
    m.buffer = pool_allocate<char>(self, bytes);
}

void sparse_multiply(backend *self, const sparse_matrix &m, const float *x, float *y)
{
    const sparse_session &s = get_sparse_session(self);
    check_sparse(self, s.cusparseDnVecSetValues(m.x, const_cast<float *>(x)), "setting a vector");
    check_sparse(self, s.cusparseDnVecSetValues(m.y, y), "setting a vector");
    self->traffic.launches++;
    check_sparse(self,
                 s.cusparseSpMV(s.handle, non_transposed, &one, m.matrix, m.x, &zero, m.y,
                                CUDA_R_32F, algorithm, m.buffer),
                 "SpMV");
}

void sparse_free(backend *self, sparse_matrix &m)
{
    if (m.matrix)
        get_sparse_session(self).cusparseDestroySpMat(m.matrix);
    if (m.x)
        get_sparse_session(self).cusparseDestroyDnVec(m.x);
    if (m.y)
        get_sparse_session(self).cusparseDestroyDnVec(m.y);
    self->deallocate(self->pool, m.buffer);
    self->deallocate(self->pool, m.arrays.values);
    self->deallocate(self->pool, m.arrays.columns);
    self->deallocate(self->pool, m.arrays.offsets);
    m = {};
}

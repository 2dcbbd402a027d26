/* Mocks of the cuSPARSE functions that take a handle. The descriptor functions are NVIDIA's own,
 * which work without a GPU and validate their arguments. */
#include "tests/emulation/emulation.h"

#include <cusparse.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>

typedef struct csr_matrix {
    int64_t rows, columns, non_zeros;
    const int32_t *offsets, *indices;
    const float *values;
} csr_matrix;

/* Stored in SpMV's buffer, to identify the matrix whose structure has been checked. */
typedef struct spmv_cache {
    const void *offsets;
    int64_t non_zeros;
} spmv_cache;

struct cusparseContext {
    cudaStream_t stream;
};

static csr_matrix get_checked_matrix(cusparseConstSpMatDescr_t matrix)
{
    csr_matrix m;
    const void *offsets = NULL, *indices = NULL, *values = NULL;
    cusparseIndexType_t offset_type, index_type;
    cusparseIndexBase_t base;
    cudaDataType type;
    const cusparseStatus_t status =
        cusparseConstCsrGet(matrix, &m.rows, &m.columns, &m.non_zeros, &offsets, &indices, &values,
                            &offset_type, &index_type, &base, &type);
    require_condition(status == CUSPARSE_STATUS_SUCCESS && offset_type == CUSPARSE_INDEX_32I &&
                          index_type == CUSPARSE_INDEX_32I && base == CUSPARSE_INDEX_BASE_ZERO &&
                          type == CUDA_R_32F,
                      "a matrix must be CSR with 32-bit indices and floats");
    require_device_memory(m.offsets = offsets, (m.rows + 1) * sizeof(int32_t));
    require_device_memory(m.indices = indices, m.non_zeros * sizeof(int32_t));
    require_device_memory(m.values = values, m.non_zeros * sizeof(float));
    return m;
}

static float *get_checked_vector(cusparseConstDnVecDescr_t vector, int64_t length)
{
    int64_t size = 0;
    const void *values = NULL;
    cudaDataType type;
    require_condition(cusparseConstDnVecGet(vector, &size, &values, &type) ==
                              CUSPARSE_STATUS_SUCCESS &&
                          size == length && type == CUDA_R_32F && (uintptr_t)values % 16 == 0,
                      "a vector must be float, match the matrix size, and be 16-byte aligned");
    require_device_memory(values, size * sizeof(float));
    return (float *)values;
}

static void check_structure(const csr_matrix *m)
{
    require_condition(m->offsets[0] == 0 && m->offsets[m->rows] == m->non_zeros,
                      "offsets must span the non-zeros");
    for (int64_t row = 0; row < m->rows; row++) {
        require_condition(m->offsets[row] <= m->offsets[row + 1],
                          "CSR row offsets must be non-decreasing");
        for (int32_t k = m->offsets[row]; k < m->offsets[row + 1]; k++) {
            const int32_t column = m->indices[k];
            bool unique = true;
            for (int32_t j = m->offsets[row];
                 j < k && m->offsets[row + 1] - m->offsets[row] <= 64 && row % 16 == 0; j++)
                unique &= m->indices[j] != column;
            require_condition(column >= 0 && column < m->columns && unique &&
                                  (k == m->offsets[row] || m->indices[k - 1] != column),
                              "a row's columns must be in range and unique");
        }
    }
}

cusparseStatus_t cusparseGetProperty(libraryPropertyType type, int *value)
{
    *value = type == MAJOR_VERSION    ? CUSPARSE_VER_MAJOR
             : emulation.sparse_minor ? emulation.sparse_minor
                                      : CUSPARSE_VER_MINOR;
    return CUSPARSE_STATUS_SUCCESS;
}

cusparseStatus_t cusparseCreate(cusparseHandle_t *handle)
{
    *handle = calloc(1, sizeof **handle);
    return *handle ? CUSPARSE_STATUS_SUCCESS : CUSPARSE_STATUS_ALLOC_FAILED;
}

cusparseStatus_t cusparseDestroy(cusparseHandle_t handle)
{
    free(handle);
    return CUSPARSE_STATUS_SUCCESS;
}

cusparseStatus_t cusparseSetStream(cusparseHandle_t handle, cudaStream_t streamId)
{
    handle->stream = streamId;
    return streamId ? CUSPARSE_STATUS_SUCCESS : CUSPARSE_STATUS_INVALID_VALUE;
}

/* Both SpMV calls begin with the same arguments. */
#define SPMV_PARAMETERS                                                                            \
    cusparseHandle_t handle, cusparseOperation_t opA, const void *alpha,                           \
        cusparseConstSpMatDescr_t matA, cusparseConstDnVecDescr_t vecX, const void *beta,          \
        cusparseDnVecDescr_t vecY, cudaDataType computeType, cusparseSpMVAlg_t alg
#define CHECK_SPMV()                                                                               \
    require_condition(handle && alpha && matA && vecX && beta && vecY &&                           \
                          computeType == CUDA_R_32F && opA == CUSPARSE_OPERATION_NON_TRANSPOSE &&  \
                          alg == CUSPARSE_SPMV_CSR_ALG2,                                           \
                      "SpMV is deterministic only with CSR_ALG2 and no transposition")

cusparseStatus_t cusparseSpMV_bufferSize(SPMV_PARAMETERS, size_t *bufferSize)
{
    CHECK_SPMV();
    *bufferSize = sizeof(spmv_cache);
    return CUSPARSE_STATUS_SUCCESS;
}

typedef struct spmv_args {
    csr_matrix matrix;
    const float *x;
    float *y, alpha;
    spmv_cache *buffer;
} spmv_args;

static void run_spmv(const void *arguments)
{
    const spmv_args *p = arguments;
    const csr_matrix m = p->matrix;
    require_device_memory(p->buffer, sizeof(spmv_cache));
    if (p->buffer->offsets != m.offsets || p->buffer->non_zeros != m.non_zeros)
        check_structure(&m);
    *p->buffer = (spmv_cache){m.offsets, m.non_zeros};
    for (int64_t row = 0; row < m.rows; row++) {
        float sum = 0;
        for (int32_t k = m.offsets[row]; k < m.offsets[row + 1]; k++)
            sum += m.values[k] * p->x[m.indices[k]];
        p->y[row] = p->alpha * sum + 0 * p->y[row];
    }
}

cusparseStatus_t cusparseSpMV(SPMV_PARAMETERS, void *externalBuffer)
{
    CHECK_SPMV();
    require_condition(*(const float *)beta == 0, "SpMV may ignore y, so beta must be 0");
    if (get_stream_error(handle->stream, true) != cudaSuccess)
        return CUSPARSE_STATUS_EXECUTION_FAILED;
    lock_device();
    const csr_matrix m = get_checked_matrix(matA);
    const spmv_args request = {m, get_checked_vector(vecX, m.columns),
                               get_checked_vector(vecY, m.rows), *(const float *)alpha,
                               externalBuffer};
    unlock_device();
    enqueue_work(run_spmv, &request, sizeof request);
    return CUSPARSE_STATUS_SUCCESS;
}

int add_sparse_references(int change)
{
    static atomic_int copies;
    return atomic_fetch_add(&copies, change) + change;
}

#include "host/device/context.h"

#include "host/base/system_limits.h"
#include "host/device/cuda_module.h"
#include "host/model/options.h"

#include <omp.h>
#include <stdlib.h>

/* Estimated seconds per point on one core, with given and with estimated normals. The speedup is
 * modeled as core_count ^ CORE_SCALING_EXPONENT. */
constexpr double SECONDS_PER_ORIENTED_POINT = 4e-7;
constexpr double SECONDS_PER_UNORIENTED_POINT = 1e-6;
constexpr double CORE_SCALING_EXPONENT = 0.75;

const backend_ops *get_best_cpu_backend(void)
{
    int path = CPU_PATH_COUNT - 1;
    while (!get_cpu_backend((cpu_path)path))
        path--;
    return get_cpu_backend((cpu_path)path);
}

device make_host_device(void)
{
    return (device){.backend = {.ops = get_best_cpu_backend()}, .pool = {.is_fixed = true}};
}

bool should_prefer_cpu(double point_count, bool has_normals, const ipia_options *options)
{
    /* The back ends differ by rounding, so the choice must not depend on options->threads or the
     * system load. */
    const double core_count = fmin(omp_get_num_procs(), ceil(get_cpu_quota()));
    const double seconds =
        point_count * (has_normals ? SECONDS_PER_ORIENTED_POINT : SECONDS_PER_UNORIENTED_POINT) /
        pow(core_count, CORE_SCALING_EXPONENT);
    return options->backend == IPIA_BACKEND_AUTO && options->device == 0 &&
           options->operator_kind == IPIA_OPERATOR_AUTO &&
           seconds < estimate_cuda_startup_seconds();
}

ipia_status context_open(const backend_ops *ops, int device_index, ipia_context **context)
{
    *context = NULL;
    ipia_context *created = calloc(1, sizeof *created);
    if (!created)
        return OUT_OF_MEMORY();
    const ipia_status status = device_open(&created->dev, ops, device_index);
    if (status != IPIA_OK) {
        free(created);
        return status;
    }
    created->reference_count = 1;
    *context = created;
    return IPIA_OK;
}

ipia_status attach_storage(ipia_context *context)
{
    return context->storage
               ? IPIA_OK
               : acquire_storage(context->dev.backend.ops, context->dev.index, &context->storage);
}

ipia_status context_open_for_options(const ipia_options *options, ipia_context **context)
{
    *context = NULL;
    if (options->backend != IPIA_BACKEND_CPU) {
        const backend_ops *cuda = NULL;
        bool has_driver = false;
        ipia_status status = load_cuda_backend(&cuda, &has_driver);
        if (status == IPIA_OK)
            status = context_open(cuda, options->device, context);
        if (status == IPIA_OK)
            (*context)->may_fall_back = options->backend == IPIA_BACKEND_AUTO;
        if (status == IPIA_OK || options->backend == IPIA_BACKEND_CUDA)
            return status;
        if (has_driver)
            log_message(options, IPIA_LOG_WARNING, "using the CPU: %s", ipia_last_error());
    }
    return context_open(get_best_cpu_backend(), 0, context);
}

ipia_status ipia_context_create(const ipia_options *options, ipia_context **context)
{
    if (!context)
        return FAIL(IPIA_ERROR_ARGUMENT, "the output parameter context is NULL");
    *context = NULL;
    ipia_options adopted;
    TRY(load_options(options, &adopted));
    return context_open_for_options(&adopted, context);
}

void ipia_context_free(ipia_context *context)
{
    if (!context || --context->reference_count > 0)
        return;
    device_close(&context->dev);
    release_storage(context->storage);
    free(context);
}

void ipia_context_trim(ipia_context *context, size_t max_bytes)
{
    pool_trim(&context->dev.pool, max_bytes);
    if (context->storage)
        trim_storage(context->storage, max_bytes);
}

bool should_fall_back_to_cpu(const ipia_context *context, ipia_status status,
                             const ipia_options *options)
{
    if ((status != IPIA_ERROR_MEMORY && status != IPIA_ERROR_DEVICE) || !context->may_fall_back ||
        context->dev.status != status)
        return false;
    log_message(options, IPIA_LOG_WARNING, "%s; finishing on the CPU",
                status == IPIA_ERROR_MEMORY ? "the GPU ran out of memory" : ipia_last_error());
    return true;
}

ipia_status context_open_for_rank(const ipia_options *options, int local_rank,
                                  ipia_context **context)
{
    ipia_options rank_options = *options;
    const backend_ops *cuda = NULL;
    bool has_driver = false;
    int max_device_offset = options->backend != IPIA_BACKEND_CPU && local_rank > 0 &&
                                    load_cuda_backend(&cuda, &has_driver) == IPIA_OK
                                ? local_rank
                                : 0;
    while (max_device_offset > 0 &&
           context_open(cuda, options->device + max_device_offset, context) != IPIA_OK)
        max_device_offset--;
    if (max_device_offset > 0)
        ipia_context_free(*context);
    rank_options.device += local_rank % (max_device_offset + 1);
    return context_open_for_options(&rank_options, context);
}

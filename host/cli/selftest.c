/* `ipia selftest`: compares every available back end with the portable CPU one, stage by stage, and
 * each mesh with the true shape. */
#include "host/cli/commands.h"
#include "host/cli/trace.h"
#include "host/device/cuda_module.h"

#include <stdio.h>

constexpr double MAX_SHAPE_ERROR = 0.25; /* in cells */

static bool check_shape_error(const request *job_request, const backend_trace *actual)
{
    const bool is_within_tolerance = actual->shape_error <= MAX_SHAPE_ERROR;
    if (!job_request->quiet)
        printf("  %-12s largest distance %.3f cells  %s\n", "true shape", actual->shape_error,
               is_within_tolerance ? "ok" : "DIFFERS");
    return is_within_tolerance;
}

static ipia_status compare_backend(const request *job_request, const backend_trace *reference,
                                   const backend_ops *ops, int operator_kind, bool *all_agree)
{
    backend_trace actual;
    const ipia_status status =
        trace_stages(ops, job_request->options.device, operator_kind, &actual);
    const char *operator_label = operator_kind == IPIA_OPERATOR_SPARSE ? ", cuSPARSE" : "";
    if (status == IPIA_OK && !job_request->quiet)
        printf("%s (%s%s)\n", ops->name, actual.processor, operator_label);
    for (size_t s = 0; status == IPIA_OK && s < TRACE_STAGE_COUNT; s++) {
        const double difference =
            compute_stage_difference(&reference->stages[s], &actual.stages[s]);
        const bool agrees = difference <= reference->stages[s].tolerance;
        *all_agree &= agrees;
        if (!job_request->quiet)
            printf("  %-12s %8zu values, largest difference %.1e  %s\n", actual.stages[s].name,
                   actual.stages[s].count, difference, agrees ? "ok" : "DIFFERS");
    }
    if (status == IPIA_OK)
        *all_agree &= check_shape_error(job_request, &actual);
    free_trace(&actual);
    return status;
}

static ipia_status compare_all_backends(const request *job_request, const backend_trace *reference,
                                        bool *all_agree)
{
    for (int path = CPU_PORTABLE + 1; path < CPU_PATH_COUNT; path++)
        if (get_cpu_backend((cpu_path)path))
            TRY(compare_backend(job_request, reference, get_cpu_backend((cpu_path)path),
                                IPIA_OPERATOR_AUTO, all_agree));
    const backend_ops *cuda = NULL;
    bool has_driver = false;
    const ipia_status status = load_cuda_backend(&cuda, &has_driver);
    if (!has_driver && !job_request->quiet)
        printf("cuda: skipped: %s\n", ipia_last_error());
    if (status != IPIA_OK)
        return has_driver ? status : IPIA_OK;
    TRY(compare_backend(job_request, reference, cuda, IPIA_OPERATOR_SPARSE, all_agree));
    return compare_backend(job_request, reference, cuda, IPIA_OPERATOR_MATRIX_FREE, all_agree);
}

ipia_status run_selftest(const request *job_request)
{
    thread_scope threads;
    enter_thread_scope(job_request->options.threads, &threads);
    backend_trace reference;
    bool all_agree = true;
    ipia_status status =
        trace_stages(get_cpu_backend(CPU_PORTABLE), 0, IPIA_OPERATOR_AUTO, &reference);
    if (status == IPIA_OK && !job_request->quiet)
        printf("reference: cpu (%s)\n", reference.processor);
    if (status == IPIA_OK) {
        all_agree = check_shape_error(job_request, &reference);
        status = compare_all_backends(job_request, &reference, &all_agree);
    }
    free_trace(&reference);
    leave_thread_scope(&threads);
    TRY(status);
    return all_agree ? IPIA_OK
                     : FAIL(IPIA_ERROR_DEVICE,
                            "the back ends disagree with each other, or with the true shape");
}

/* Records one back end's output after each stage on a built-in cloud, for `ipia selftest`. */
#ifndef IPIA_HOST_CLI_TRACE_H
#define IPIA_HOST_CLI_TRACE_H

#include "host/model/options.h"
#include "kernels/backend.h"

enum { TRACE_STAGE_COUNT = 13 };

typedef struct stage_values {
    const char *name;
    double tolerance; /* for compute_stage_difference; 0 requires exact agreement */
    double *values;
    size_t count;
} stage_values;

typedef struct backend_trace {
    char processor[128];
    stage_values stages[TRACE_STAGE_COUNT];
    size_t stage_count;
    double shape_error; /* the mesh's maximum distance from the true shape, in cells */
} backend_trace;

/* Runs every stage on the back end `ops`. The caller must free `result`, even after a failure. */
ipia_status trace_stages(const backend_ops *ops, int device_index, int operator_kind,
                         backend_trace *result);
void free_trace(backend_trace *recorded);

/* Returns the maximum absolute difference, divided by the maximum magnitude in `reference`, or
 * infinity if the counts differ. */
double compute_stage_difference(const stage_values *reference, const stage_values *actual);

#endif

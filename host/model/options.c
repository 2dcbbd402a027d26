#include "host/model/options.h"

#include "host/base/text.h"
#include "host/model/attributes.h"

#include <math.h>
#include <string.h>

/* The size of ipia_options in the first release. For older callers, later members get their
 * defaults. */
#define MIN_OPTIONS_SIZE (offsetof(ipia_options, user) + sizeof(void *))
/* In texels per side. */
#define MAX_TEXTURE_RESOLUTION 16384
/* A larger ipia_options.size, in bytes, means that the struct was not initialized. */
#define MAX_OPTIONS_SIZE 4096

void ipia_options_init(ipia_options *options, size_t size)
{
    const ipia_options defaults = {.size = size, .attributes = IPIA_VERTEX_COLORS};
    if (!options)
        return;
    memset(options, 0, size);
    memcpy(options, &defaults, size < sizeof defaults ? size : sizeof defaults);
}

static ipia_status check_ranges(const ipia_options *options)
{
    const struct {
        const char *name;
        double value, max;
    } ranges[] = {
        {"cell_size", options->cell_size, 1e300},
        {"resolution", options->resolution, INT32_MAX},
        {"method", options->method, IPIA_METHOD_PAPER},
        {"surface", options->surface, IPIA_SURFACE_OPEN},
        {"normals", options->normals, IPIA_NORMALS_ESTIMATE},
        {"attributes", options->attributes, 2 * IPIA_VERTEX_DENSITY - 1},
        {"max_iterations", options->max_iterations, INT32_MAX},
        {"tolerance", options->tolerance, 1},
        {"sigma", options->sigma, 1e300},
        {"epsilon", options->epsilon, 1e300},
        {"offsets", options->offsets, IPIA_OFFSETS_NONE},
        {"threads", options->threads, MAX_THREADS},
        {"uniform", options->uniform, 1},
        {"up", options->up, IPIA_UP_MINUS_Z},
        {"seen_from", options->seen_from, IPIA_SEEN_AROUND},
        {"fill_holes", options->fill_holes == IPIA_FILL_NONE ? 0 : options->fill_holes,
         IPIA_FILL_ALL},
        {"texture", options->texture, MAX_TEXTURE_RESOLUTION},
        {"max_resolution", options->max_resolution, INT32_MAX},
        {"ascii", options->ascii, 1},
        {"edges", options->edges, IPIA_EDGES_SMOOTH},
        {"max_error", options->max_error, 1e300},
        {"check", options->check, 0.5},
        {"keep_on_device", options->keep_on_device, 1},
        {"backend", options->backend, IPIA_BACKEND_CUDA},
        {"device", options->device, INT32_MAX},
        {"operator_kind", options->operator_kind, IPIA_OPERATOR_MATRIX_FREE},
    };
    for (size_t i = 0; i < sizeof ranges / sizeof *ranges; i++)
        if (!(ranges[i].value >= 0 && ranges[i].value <= ranges[i].max))
            return FAIL(IPIA_ERROR_ARGUMENT, "%s is %g, but must be from 0 to %.10g",
                        ranges[i].name, ranges[i].value, ranges[i].max);
    return IPIA_OK;
}

static ipia_status check_combinations(const ipia_options *options)
{
    if (options->cell_size > 0 && options->resolution > 0)
        return FAIL(IPIA_ERROR_ARGUMENT, "set cell_size or resolution, not both");
    if (options->max_faces > 0 && options->max_error > 0)
        return FAIL(IPIA_ERROR_ARGUMENT, "set max_faces or max_error, not both");
    if (options->dimensions != 0 && options->dimensions != 2 && options->dimensions != 3)
        return FAIL(IPIA_ERROR_ARGUMENT, "dimensions is %d, but must be 2 or 3",
                    options->dimensions);
    for (int axis = 0; options->viewpoint && axis < 3; axis++)
        if (!isfinite(options->viewpoint[axis]))
            return FAIL(IPIA_ERROR_ARGUMENT, "the viewpoint is not finite");
    if ((options->viewpoint != NULL) + (options->sensors != NULL) +
            (options->seen_from != IPIA_SEEN_AUTO) >
        1)
        return FAIL(IPIA_ERROR_ARGUMENT,
                    "set only one of viewpoint, sensors and seen_from, not both");
    if (options->fill_holes != IPIA_FILL_AUTO && options->fill_holes != IPIA_FILL_ALL &&
        options->surface == IPIA_SURFACE_CLOSED)
        return FAIL(IPIA_ERROR_ARGUMENT,
                    "fill_holes cannot be limited, since a closed surface has every hole filled");
    if (options->poses && (options->viewpoint || options->sensors))
        return FAIL(IPIA_ERROR_ARGUMENT,
                    "each pose is its frame's sensor: give no viewpoint or sensors with poses");
    if (options->base && options->attributes & IPIA_VERTEX_DENSITY)
        return FAIL(IPIA_ERROR_ARGUMENT,
                    "base needs the confidence attribute, which the density attribute replaces");
    if (options->dimensions == 2 &&
        (options->poses || options->crop || options->carry || options->carry_labels))
        return FAIL(IPIA_ERROR_ARGUMENT, "a curve has no poses, crop or carried fields");
    attribute_list attributes;
    TRY(parse_attribute_list(options, &attributes));
    if (options->constraint_count > 0 && !options->constraints)
        return FAIL(IPIA_ERROR_ARGUMENT, "constraint_count is set, but constraints is NULL");
    if (options->method != IPIA_METHOD_PAPER &&
        (options->sigma > 0 || options->epsilon > 0 || options->constraint_count ||
         options->offsets != IPIA_OFFSETS_OUTSIDE))
        return FAIL(IPIA_ERROR_ARGUMENT,
                    "sigma, epsilon, offsets and constraints need the method \"paper\"");
    if (options->offsets == IPIA_OFFSETS_NONE && options->constraint_count == 0)
        return FAIL(IPIA_ERROR_ARGUMENT,
                    "with neither offsets nor constraints, the fitted function is 0 everywhere");
    return IPIA_OK;
}

ipia_status load_options(const ipia_options *user_options, ipia_options *options)
{
    *options = ipia_default_options();
    if (!user_options)
        return IPIA_OK;
    if (user_options->size < MIN_OPTIONS_SIZE || user_options->size > MAX_OPTIONS_SIZE)
        return FAIL(IPIA_ERROR_ARGUMENT, "the options did not start from ipia_default_options()");
    for (size_t i = sizeof *options; i < user_options->size; i++)
        if (((const char *)user_options)[i] != 0)
            return FAIL(IPIA_ERROR_ARGUMENT, "an option is set that needs a later ipia than %s",
                        IPIA_VERSION);
    memcpy(options, user_options,
           user_options->size < sizeof *options ? user_options->size : sizeof *options);
    options->size = sizeof *options;
    TRY(check_ranges(options));
    return check_combinations(options);
}

void log_message(const ipia_options *options, int level, const char *format, ...)
{
    if (!options->log)
        return;
    char message[1024];
    va_list arguments;
    va_start(arguments, format);
    format_message(message, sizeof message, format, arguments);
    va_end(arguments);
    options->log(options->user, level, message);
}

ipia_status report_progress(const ipia_options *options, const char *stage, double fraction)
{
    if (options->progress && options->progress(options->user, stage, fraction))
        return FAIL(IPIA_CANCELLED, "cancelled");
    return IPIA_OK;
}

/* Parsing of the command line into a `request`. */
#ifndef IPIA_HOST_CLI_ARGUMENTS_H
#define IPIA_HOST_CLI_ARGUMENTS_H

#include "host/base/status.h"

#include <stdbool.h>

typedef enum command {
    COMMAND_RECONSTRUCT,
    COMMAND_CURVE,
    COMMAND_COMPARE,
    COMMAND_INFO,
    COMMAND_SELFTEST,
    COMMAND_HELP,
    COMMAND_VERSION
} command;

enum { MAX_OUTPUTS = 16 };

#define NAME_PLACEHOLDER "{name}" /* in the output templates of a batch */

typedef struct request {
    command action;
    const char *const *inputs;
    size_t input_count;
    const char *outputs[MAX_OUTPUTS + 2]; /* `output_count` paths, then `preview` and `report` */
    size_t output_count;
    const char *preview, *report;
    const char *usage_warning; /* a warning about the command line itself, or NULL */
    bool quiet, json;
    bool batch; /* each input is meshed separately, and the outputs are templates */
    double viewpoint[3];
    ipia_options options;
} request;

/* Parses ipia's command line. Reorders `argv`, and `job_request` points into it. A usage error
 * returns IPIA_ERROR_ARGUMENT. */
ipia_status parse_arguments(int argc, char **argv, request *job_request);

/* Parses PoissonRecon's command line. `job_request` points into `argv`. A usage error returns
 * IPIA_ERROR_ARGUMENT. */
ipia_status parse_poisson_arguments(int argc, char **argv, request *job_request);

extern const char help_text[], help_options_text[], poisson_help[];

#endif

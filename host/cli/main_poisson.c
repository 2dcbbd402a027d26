/* The entry point of `ipia-poisson`, a drop-in replacement for PoissonRecon. */
#include "host/cli/commands.h"
#include "host/cli/warm_up.h"

#include <stdio.h>
#include <string.h>

int main(int argc, char **argv)
{
    if (argc == 2 && strcmp(argv[1], "--help") == 0)
        return fputs(poisson_help, stdout) < 0;
    limit_cuda_connections();
    request job_request;
    const ipia_status status = parse_poisson_arguments(argc, argv, &job_request);
    if (status != IPIA_ERROR_ARGUMENT)
        return run_request(&job_request, status, SINGLE_PROCESS);
    fprintf(stderr, "ipia-poisson: %s\nSee `ipia-poisson --help`.\n", ipia_last_error());
    return 2;
}

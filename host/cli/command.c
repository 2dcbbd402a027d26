/* Dispatches a command line. The exit status is 0 on success, 1 on a failure, and 2 on a usage
 * error. */
#include "host/base/thread_count.h"
#include "host/cli/commands.h"
#include "host/model/options.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

static ipia_status dispatch_command(const request *job_request, terminal *console,
                                    communicator comm)
{
    if (comm.rank > 0 && job_request->action != COMMAND_RECONSTRUCT)
        return IPIA_OK;
    switch (job_request->action) {
    case COMMAND_RECONSTRUCT:
        if (job_request->batch)
            return comm.size == 1 ? run_batch(job_request)
                                  : FAIL(IPIA_ERROR_ARGUMENT, "--batch runs on one rank, not on %d",
                                         comm.size);
        distribute_threads(job_request->options.threads);
        return run_reconstruct(job_request, console, comm);
    case COMMAND_CURVE:
        return run_curve(job_request, console);
    case COMMAND_COMPARE:
        return run_compare(job_request, console);
    case COMMAND_INFO:
        return run_info(job_request);
    case COMMAND_SELFTEST:
        return run_selftest(job_request);
    case COMMAND_HELP:
        fputs(help_text, stdout);
        fputs(help_options_text, stdout);
        break;
    case COMMAND_VERSION:
        printf("ipia %s\n", ipia_version());
        break;
    }
    return IPIA_OK;
}

int run_request(request *job_request, ipia_status status, communicator comm)
{
    signal(SIGXFSZ, SIG_IGN); /* exceeding the file-size limit then gives a write error */
    terminal console;
    attach_terminal(&console, job_request->quiet, &job_request->options);
    console.shows_progress &= comm.rank == 0;
    if (job_request->options.threads == 0 && comm.local_size > 1)
        job_request->options.threads = get_threads_per_process(comm.local_size);
    if (job_request->usage_warning)
        log_message(&job_request->options, IPIA_LOG_WARNING, "%s", job_request->usage_warning);
    if (status == IPIA_OK)
        status = dispatch_command(job_request, &console, comm);
    if (status == IPIA_OK && fflush(stdout) != 0)
        status = FAIL(IPIA_ERROR_FILE, "standard output cannot be written");
    clear_progress(&console);
    json_decref(console.messages);
    if (status != IPIA_OK && comm.rank == 0)
        fprintf(stderr, "ipia: error: %s\n", ipia_last_error());
    return status != IPIA_OK;
}

int run_command(int argc, char **argv, communicator comm)
{
    request job_request;
    const ipia_status status = parse_arguments(argc, argv, &job_request);
    if (status == IPIA_ERROR_ARGUMENT && comm.rank == 0)
        fprintf(stderr, "ipia: %s\nSee `ipia --help`.\n", ipia_last_error());
    return status == IPIA_ERROR_ARGUMENT ? 2 : run_request(&job_request, status, comm);
}

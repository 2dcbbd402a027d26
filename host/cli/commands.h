/* The entry points of the commands. */
#ifndef IPIA_HOST_CLI_COMMANDS_H
#define IPIA_HOST_CLI_COMMANDS_H

#include "host/cli/arguments.h"
#include "host/cli/terminal.h"
#include "host/cli/warm_up.h"
#include "host/storage/communicator.h"

/* Parses and runs a command line, on one rank of `comm`. Returns the exit status. */
int run_command(int argc, char **argv, communicator comm);

/* Runs a parsed request if the parser's `status` is IPIA_OK, and prints any error. Returns the exit
 * status. */
int run_request(request *job_request, ipia_status status, communicator comm);

ipia_status run_reconstruct(const request *job_request, terminal *console, communicator comm);
/* Reconstructs with the context of `gpu`. `check_status` is the result of checking the request's
 * output paths. */
ipia_status reconstruct_request(const request *job_request, terminal *console, communicator comm,
                                warm_up *gpu, ipia_status check_status);
ipia_status run_batch(const request *batch_request);
ipia_status run_curve(const request *job_request, terminal *console);
ipia_status run_compare(const request *job_request, terminal *console);
ipia_status run_info(const request *job_request);
ipia_status run_selftest(const request *job_request);

#endif

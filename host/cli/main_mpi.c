/* The entry point of `ipia-mpi`, and the only code that calls MPI. MPI's default error handler
 * aborts every rank, and so does the launcher if one rank dies. */
#include "host/cli/commands.h"

#include <mpi.h>
#include <stdio.h>
#include <time.h>

/* MPI_Allgather by polling, with a sleep of 0.2 ms per poll after the first 100. The blocking call
 * would spin on a core that a working rank may need. */
static void all_gather_by_polling(const void *send_buffer, size_t byte_count, void *receive_buffer)
{
    MPI_Request pending_request;
    MPI_Iallgather(send_buffer, (int)byte_count, MPI_BYTE, receive_buffer, (int)byte_count,
                   MPI_BYTE, MPI_COMM_WORLD, &pending_request);
    for (int is_done = 0, poll_count = 0; !is_done; poll_count += poll_count < 100) {
        MPI_Request_get_status(pending_request, &is_done, MPI_STATUS_IGNORE);
        if (!is_done && poll_count == 100)
            nanosleep(&(struct timespec){.tv_nsec = 200000}, NULL);
    }
    MPI_Wait(&pending_request, MPI_STATUS_IGNORE);
}

/* A barrier before exit. After a collective failure, all ranks reach it. If this rank failed and
 * the others do not arrive within TIMEOUT_MS, it aborts them, since they may be blocked waiting for
 * it. */
static void wait_at_exit_barrier(MPI_Comm exit_comm, int rank, int status)
{
    enum { TIMEOUT_MS = 3000 };
    MPI_Request pending_request;
    MPI_Ibarrier(exit_comm, &pending_request);
    for (int is_done = 0, elapsed_ms = 0; !is_done; elapsed_ms += status != 0) {
        MPI_Request_get_status(pending_request, &is_done, MPI_STATUS_IGNORE);
        if (elapsed_ms == TIMEOUT_MS) {
            fprintf(stderr, "ipia: error: rank %d failed alone: %s\n", rank, ipia_last_error());
            MPI_Abort(MPI_COMM_WORLD, status);
        }
        nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL);
    }
    /* NOLINTNEXTLINE(clang-analyzer-optin.mpi.MPI-Checker): it does not model MPI_Ibarrier */
    MPI_Wait(&pending_request, MPI_STATUS_IGNORE);
}

int main(int argc, char **argv)
{
    int thread_support = 0;
    MPI_Init_thread(&argc, &argv, MPI_THREAD_FUNNELED, &thread_support);
    communicator comm = {.all_gather = all_gather_by_polling};
    MPI_Comm node_comm, exit_comm;
    MPI_Comm_dup(MPI_COMM_WORLD, &exit_comm);
    MPI_Comm_rank(MPI_COMM_WORLD, &comm.rank);
    MPI_Comm_size(MPI_COMM_WORLD, &comm.size);
    MPI_Comm_split_type(MPI_COMM_WORLD, MPI_COMM_TYPE_SHARED, comm.rank, MPI_INFO_NULL, &node_comm);
    MPI_Comm_rank(node_comm, &comm.local_rank);
    MPI_Comm_size(node_comm, &comm.local_size);
    MPI_Comm_free(&node_comm);
    if (thread_support < MPI_THREAD_FUNNELED) {
        fprintf(stderr, "ipia: error: the MPI library does not provide MPI_THREAD_FUNNELED\n");
        MPI_Abort(MPI_COMM_WORLD, 1);
    }
    const int status = run_command(argc, argv, comm);
    wait_at_exit_barrier(exit_comm, comm.rank, status);
    MPI_Finalize();
    return status;
}

/* The processes that take part in a reconstruction. Only ipia-mpi has more than one. */
#ifndef IPIA_HOST_STORAGE_COMMUNICATOR_H
#define IPIA_HOST_STORAGE_COMMUNICATOR_H

#include <stddef.h>

typedef struct communicator {
    int rank, size;
    int local_rank, local_size; /* on this machine */
    /* MPI_Allgather: every rank sends `bytes` bytes, and receives those of all ranks in rank order.
     */
    void (*all_gather)(const void *send_buffer, size_t bytes, void *receive_buffer);
} communicator;

#define SINGLE_PROCESS ((communicator){.size = 1, .local_size = 1})

#endif

/* The temporary files of a tiled run. Each rank appends to its own files, and can read those of
 * every rank.
 *
 * On one machine the files are unlinked immediately, so none outlives the run. They keep their
 * names across machines, or if a file size limit splits them into segments. Each rank then locks
 * its files, and a later run deletes those that are not locked. */
#ifndef IPIA_HOST_STORAGE_WORK_FILES_H
#define IPIA_HOST_STORAGE_WORK_FILES_H

#include "host/base/status.h"
#include "host/storage/communicator.h"

#include <stdbool.h>
#include <stdint.h>

/* The file descriptors of one rank's segments. */
typedef struct segment_list {
    int *descriptors;
    size_t count;
} segment_list;

typedef struct work_files {
    const char *directory;
    communicator comm;
    uint64_t run_id;             /* part of the file names, unique to this run */
    uint64_t segment_bytes;      /* the maximum size of one file */
    segment_list *rank_segments; /* indexed by rank; NULL until the first file is created */
    uint64_t length;             /* the total bytes in this rank's files */
    bool is_linked;
} work_files;

/* get_max_file_size returns this if RLIMIT_FSIZE is unlimited. One file then holds all of a rank's
 * data. */
#define UNLIMITED_FILE_SIZE UINT64_MAX
uint64_t get_max_file_size(void);

ipia_status create_work_files(work_files *files);
/* Opens the other ranks' files, after every rank has created its first. If the files keep their
 * names, a later call also opens the segments that were added since. */
ipia_status open_peer_work_files(work_files *files);
/* Unlinks this rank's files unless they must keep their names. Call it after every rank has opened
 * them. */
void unlink_work_files(work_files *files);
ipia_status flush_work_files(const work_files *files);
void close_work_files(work_files *files);

static inline bool needs_named_files(const work_files *files)
{
    return files->comm.local_size < files->comm.size || files->segment_bytes != UNLIMITED_FILE_SIZE;
}

ipia_status append_to_work_files(work_files *files, const void *bytes, size_t size);
ipia_status read_work_files(const work_files *files, uint32_t rank, uint64_t offset, void *bytes,
                            size_t size);
/* Like read_work_files, but returns an errno value or 0. It is for worker threads, whose error
 * message would be lost. */
int read_work_bytes(const work_files *files, uint32_t rank, uint64_t offset, void *bytes,
                    size_t size);
/* Deallocates a byte range of this rank's files, if the file system supports hole punching. */
void discard_bytes(const work_files *files, uint64_t offset, uint64_t size);
/* Fails if the directory has fewer than `bytes` bytes of free disk space. */
ipia_status check_disk_space(const work_files *files, double bytes);

#endif

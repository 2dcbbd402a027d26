#include "host/storage/work_files.h"

#include "host/base/temporary_file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define WORK_FILE_PREFIX ".ipia-tiles-"

typedef char work_file_path[PATH_MAX + 96];

static const char *format_segment_path(const work_files *files, int rank, size_t segment,
                                       work_file_path path)
{
    snprintf(path, sizeof(work_file_path), "%s/" WORK_FILE_PREFIX "%016" PRIx64 "-%d-%zu",
             files->directory, files->run_id, rank, segment);
    return path;
}

/* Deletes the unlocked files of earlier runs. A lock may be visible only on one machine, so this
 * run's files are recognized by their name. */
static void remove_stale_files(const work_files *files)
{
    char run_prefix[sizeof WORK_FILE_PREFIX + 16];
    snprintf(run_prefix, sizeof run_prefix, WORK_FILE_PREFIX "%016" PRIx64, files->run_id);
    DIR *entries = opendir(files->directory);
    if (!entries)
        return;
    for (const struct dirent *entry; (entry = readdir(entries));) {
        if (strncmp(entry->d_name, WORK_FILE_PREFIX, strlen(WORK_FILE_PREFIX)) != 0 ||
            (files->comm.size > 1 && strncmp(entry->d_name, run_prefix, strlen(run_prefix)) == 0))
            continue;
        const int descriptor =
            openat(dirfd(entries), entry->d_name, O_RDWR | O_NOFOLLOW | O_CLOEXEC);
        if (descriptor < 0)
            continue;
        if (flock(descriptor, LOCK_EX | LOCK_NB) == 0)
            unlinkat(dirfd(entries), entry->d_name, 0);
        close(descriptor);
    }
    closedir(entries);
}

uint64_t get_max_file_size(void)
{
    struct rlimit limit;
    return getrlimit(RLIMIT_FSIZE, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY
               ? UNLIMITED_FILE_SIZE
               : limit.rlim_cur + !limit.rlim_cur;
}

static segment_list *get_local_segments(const work_files *files)
{
    return &files->rank_segments[files->comm.rank];
}

static ipia_status grow_segment_list(segment_list *list)
{
    int *grown = realloc(list->descriptors, (list->count + 1) * sizeof *grown);
    list->descriptors = grown ? grown : list->descriptors;
    return grown ? IPIA_OK : OUT_OF_MEMORY();
}

static void close_files(segment_list *list)
{
    while (list->count)
        close(list->descriptors[--list->count]);
}

static ipia_status add_segment(work_files *files)
{
    segment_list *segments = get_local_segments(files);
    work_file_path path;
    TRY(grow_segment_list(segments));
    int *descriptor = &segments->descriptors[segments->count];
    if (files->comm.size == 1) {
        TRY(open_temporary_file(files->directory, descriptor));
    } else {
        *descriptor = open(format_segment_path(files, files->comm.rank, segments->count, path),
                           O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
        if (*descriptor < 0)
            return fail_temporary_file(files->directory, errno);
        files->is_linked = true;
        flock(*descriptor, LOCK_EX | LOCK_NB);
    }
    segments->count++;
    return IPIA_OK;
}

ipia_status create_work_files(work_files *files)
{
    files->rank_segments = calloc((size_t)files->comm.size, sizeof *files->rank_segments);
    if (!files->rank_segments)
        return OUT_OF_MEMORY();
    if (files->comm.size == 1)
        remove_stale_files(files);
    return add_segment(files);
}

ipia_status open_peer_work_files(work_files *files)
{
    for (int rank = 0; rank < files->comm.size; rank++) {
        segment_list *list = &files->rank_segments[rank];
        if (rank == files->comm.rank)
            continue;
        close_files(list);
        for (work_file_path path;; list->count++) {
            TRY(grow_segment_list(list));
            if ((list->descriptors[list->count] =
                     open(format_segment_path(files, rank, list->count, path),
                          O_RDONLY | O_CLOEXEC)) < 0)
                break;
        }
        if (list->count == 0 || errno != ENOENT)
            return FAIL(IPIA_ERROR_FILE,
                        "%s: the tiles of rank %d cannot be opened (%s): set --temp-dir to a "
                        "directory that all "
                        "ranks share",
                        files->directory, rank, strerror(errno));
    }
    return IPIA_OK;
}

static void unlink_local_segments(work_files *files)
{
    work_file_path path;
    for (size_t k = 0; files->is_linked && k < get_local_segments(files)->count; k++)
        unlink(format_segment_path(files, files->comm.rank, k, path));
    files->is_linked = false;
}

void unlink_work_files(work_files *files)
{
    if (!needs_named_files(files))
        unlink_local_segments(files);
    if (files->comm.rank == 0)
        remove_stale_files(files);
}

ipia_status flush_work_files(const work_files *files)
{
    for (size_t k = 0;
         files->comm.local_size < files->comm.size && k < get_local_segments(files)->count; k++)
        if (fdatasync(get_local_segments(files)->descriptors[k]) != 0)
            return fail_temporary_file(files->directory, errno);
    return IPIA_OK;
}

void close_work_files(work_files *files)
{
    unlink_local_segments(files);
    for (int rank = 0; files->rank_segments && rank < files->comm.size; rank++) {
        close_files(&files->rank_segments[rank]);
        free(files->rank_segments[rank].descriptors);
    }
    free(files->rank_segments);
    files->rank_segments = NULL;
}

/* Returns how many of the `size` bytes at `offset` lie in the same segment. */
static size_t count_segment_bytes(const work_files *files, uint64_t offset, uint64_t size)
{
    const uint64_t remaining = files->segment_bytes - offset % files->segment_bytes;
    return size < remaining ? size : remaining;
}

ipia_status append_to_work_files(work_files *files, const void *bytes, size_t size)
{
    if (!files->rank_segments)
        TRY(create_work_files(files));
    for (size_t written = 0, part_bytes = 0; written < size;
         written += part_bytes, files->length += part_bytes) {
        if (files->length / files->segment_bytes == get_local_segments(files)->count)
            TRY(add_segment(files));
        part_bytes = count_segment_bytes(files, files->length, size - written);
        const int error = write_fully(
            get_local_segments(files)->descriptors[files->length / files->segment_bytes],
            (const char *)bytes + written, part_bytes);
        if (error)
            return fail_temporary_file(files->directory, error);
    }
    return IPIA_OK;
}

int read_work_bytes(const work_files *files, uint32_t rank, uint64_t offset, void *bytes,
                    size_t size)
{
    for (uint64_t position = offset; position < offset + size;) {
        const segment_list *list = &files->rank_segments[rank];
        const ssize_t bytes_read =
            position / files->segment_bytes < list->count
                ? pread(list->descriptors[position / files->segment_bytes],
                        (char *)bytes + (position - offset),
                        count_segment_bytes(files, position, offset + size - position),
                        (off_t)(position % files->segment_bytes))
                : 0;
        if (bytes_read > 0)
            position += (size_t)bytes_read;
        else if (bytes_read == 0 || errno != EINTR)
            return bytes_read ? errno : EIO;
    }
    return 0;
}

ipia_status read_work_files(const work_files *files, uint32_t rank, uint64_t offset, void *bytes,
                            size_t size)
{
    const int error = read_work_bytes(files, rank, offset, bytes, size);
    return error ? fail_temporary_file(files->directory, error) : IPIA_OK;
}

void discard_bytes(const work_files *files, uint64_t offset, uint64_t size)
{
    for (uint64_t part_bytes = 0; size > 0; offset += part_bytes, size -= part_bytes) {
        part_bytes = count_segment_bytes(files, offset, size);
        fallocate(get_local_segments(files)->descriptors[offset / files->segment_bytes],
                  FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                  (off_t)(offset % files->segment_bytes), (off_t)part_bytes);
    }
}

ipia_status check_disk_space(const work_files *files, double bytes)
{
    struct statvfs disk;
    if (statvfs(files->directory, &disk) != 0 || disk.f_blocks == 0)
        return IPIA_OK;
    const double free_bytes = (double)disk.f_bavail * (double)disk.f_frsize;
    if (bytes <= free_bytes)
        return IPIA_OK;
    return FAIL(IPIA_ERROR_FILE,
                "%s: the tiles need at least %.3g GiB of disk, and %.3g GiB are free: use a larger "
                "cell size, or choose another directory with --temp-dir",
                files->directory, bytes / 0x1p30, free_bytes / 0x1p30);
}

#include "host/io/file/atomic_output.h"

#include "host/base/temporary_file.h"
#include "kernels/cpu/pages.h"

#include <errno.h>
#include <fcntl.h>
#include <omp.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { BATCH_BYTES = 1 << 19, MAX_NAME_ATTEMPTS = 100 };

static ipia_status report_write_error(const char *path, int error)
{
    return FAIL(error == ENOMEM ? IPIA_ERROR_MEMORY : IPIA_ERROR_FILE, "%s: cannot be written: %s",
                path, strerror(error));
}

/* Gives the file a hidden temporary name in the target's directory: creates it, or links the open
 * O_TMPFILE descriptor. Returns an errno value, or 0. */
static int create_temporary_name(output_file *out)
{
    static atomic_uint serial;
    char directory[PATH_MAX], descriptor_path[64];
    get_directory_name(out->target_path, directory);
    snprintf(descriptor_path, sizeof descriptor_path, "/proc/self/fd/%d", out->descriptor);
    int error = EEXIST;
    for (int attempt = 0; attempt < MAX_NAME_ATTEMPTS && error == EEXIST; attempt++) {
        snprintf(out->temporary_path, sizeof out->temporary_path, "%s.ipia-%ld-%u.tmp", directory,
                 (long)getpid(), atomic_fetch_add(&serial, 1));
        if (out->descriptor >= 0)
            error =
                linkat(AT_FDCWD, descriptor_path, AT_FDCWD, out->temporary_path, AT_SYMLINK_FOLLOW)
                    ? errno
                    : 0;
        else if ((out->descriptor =
                      open(out->temporary_path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666)) < 0)
            error = errno;
        else
            error = 0;
    }
    if (error)
        out->temporary_path[0] = 0;
    return error;
}

static int create_file(output_file *out)
{
    struct stat existing;
    const bool exists = stat(out->path, &existing) == 0;
    if (!exists && errno != ENOENT)
        return errno;
    out->is_direct = exists && !S_ISREG(existing.st_mode);
    if (out->is_direct) {
        out->descriptor = open(out->path, O_WRONLY | O_CLOEXEC);
        return out->descriptor < 0 ? errno : 0;
    }
    if (exists && (access(out->path, W_OK) != 0 || !realpath(out->path, out->target_path)))
        return errno;
    if (!exists)
        snprintf(out->target_path, sizeof out->target_path, "%s", out->path);

    char directory[PATH_MAX];
    get_directory_name(out->target_path, directory);
    if (access("/proc/self/fd", X_OK) == 0)
        out->descriptor = open(directory, O_TMPFILE | O_WRONLY | O_CLOEXEC, 0666);
    const int error = out->descriptor < 0 ? create_temporary_name(out) : 0;
    if (!error && exists)
        fchmod(out->descriptor, existing.st_mode & 0777);
    return error;
}

ipia_status open_output(const char *path, output_file *out)
{
    *out = (output_file){.descriptor = -1};
    const bool fits = snprintf(out->path, sizeof out->path, "%s", path) < PATH_MAX;
    const int error = !*path ? ENOENT : fits ? create_file(out) : ENAMETOOLONG;
    return error ? report_write_error(path, error) : IPIA_OK;
}

ipia_status open_companion(output_file *out, const char *path, output_file **companion)
{
    output_file *new_output = malloc(sizeof *new_output);
    const ipia_status status = new_output ? open_output(path, new_output) : OUT_OF_MEMORY();
    if (status != IPIA_OK) {
        free(new_output);
        return status;
    }
    while (out->companion)
        out = out->companion;
    *companion = out->companion = new_output;
    return IPIA_OK;
}

void output_write_bytes(output_file *out, const void *bytes, size_t size)
{
    if (!out->error)
        out->error = write_fully(out->descriptor, bytes, size);
}

void write_text(output_file *out, text_buffer *content)
{
    if (content->failed && !out->error)
        out->error = ENOMEM;
    output_write_bytes(out, content->chars, content->length);
    free(content->chars);
    *content = (text_buffer){0};
}

void write_items(output_file *out, item_encoder encode, const void *source, size_t count,
                 size_t max_item_bytes)
{
    /* Writes to a file are serialized, and a few encoder threads are enough to saturate them. */
    const int thread_count = omp_get_max_threads() < 8 ? omp_get_max_threads() : 8;
    const size_t batch_size = BATCH_BYTES / max_item_bytes;
    char *buffers = out->error ? NULL : allocate_pages((size_t)thread_count * BATCH_BYTES);
    if (!buffers) {
        out->error = out->error ? out->error : ENOMEM;
        return;
    }
#pragma omp parallel for ordered schedule(static, 1)                                               \
    num_threads(thread_count) if (count > batch_size)
    for (size_t first = 0; first < count; first += batch_size) {
        char *buffer = buffers + (size_t)omp_get_thread_num() * BATCH_BYTES;
        const char *end =
            encode(source, first, count - first < batch_size ? count : first + batch_size, buffer);
#pragma omp ordered
        output_write_bytes(out, buffer, (size_t)(end - buffer));
    }
    free(buffers);
}

ipia_status get_output_status(const output_file *out)
{
    return out->error ? report_write_error(out->path, out->error) : IPIA_OK;
}

/* Closes the file. If `should_commit` is true, first makes sure that it has a temporary name. */
static void close_file(output_file *out, bool should_commit)
{
    if (should_commit && !out->is_direct && !out->error && !out->temporary_path[0])
        out->error = create_temporary_name(out);
    if (close(out->descriptor) != 0 && !out->error)
        out->error = errno;
}

/* Renames the file and then its companions to their targets. Each replaced file is kept as a hidden
 * backup until the last rename succeeds, and is restored on failure. */
static ipia_status
commit_files(output_file *out) // NOLINT(misc-no-recursion): an OBJ has two companions
{
    if (out->is_direct)
        return out->companion ? commit_files(out->companion) : IPIA_OK;
    char backup_path[sizeof out->temporary_path + 4];
    snprintf(backup_path, sizeof backup_path, "%s.old", out->temporary_path);
    const bool has_backup = out->companion && rename(out->target_path, backup_path) == 0;
    if ((out->companion && !has_backup && errno != ENOENT) ||
        rename(out->temporary_path, out->target_path) != 0)
        out->error = errno;
    else
        out->temporary_path[0] = 0;
    const ipia_status status =
        out->error || !out->companion ? get_output_status(out) : commit_files(out->companion);
    if (has_backup && status != IPIA_OK)
        rename(backup_path, out->target_path);
    else if (has_backup)
        unlink(backup_path);
    else if (status != IPIA_OK && !out->error)
        unlink(out->target_path);
    return status;
}

ipia_status finish_output(output_file *out, ipia_status prior_status)
{
    ipia_status status = prior_status;
    for (output_file *file = out; file; file = file->companion) {
        close_file(file, status == IPIA_OK);
        status = status == IPIA_OK ? get_output_status(file) : status;
    }
    if (status == IPIA_OK)
        status = commit_files(out);
    for (output_file *file = out, *next; file; file = next) {
        next = file->companion;
        if (file->temporary_path[0])
            unlink(file->temporary_path);
        if (file != out)
            free(file);
    }
    return status;
}

ipia_status check_output(const char *path)
{
    struct stat existing;
    if (stat(path, &existing) == 0 &&
        S_ISFIFO(existing.st_mode)) /* opening and closing it would send EOF to its reader */
        return access(path, W_OK) == 0 ? IPIA_OK : report_write_error(path, errno);
    output_file out;
    TRY(open_output(path, &out));
    finish_output(&out, IPIA_CANCELLED);
    return IPIA_OK;
}

/* Atomic file output: a file is either written completely or left unchanged.
 *
 * Data goes to an unnamed temporary file, which is renamed to the output path at the end. The first
 * write error is stored, and finish_output reports it. */
#ifndef IPIA_HOST_IO_FILE_ATOMIC_OUTPUT_H
#define IPIA_HOST_IO_FILE_ATOMIC_OUTPUT_H

#include "host/base/paths.h"
#include "host/base/text.h"

typedef struct output_file {
    char path[PATH_MAX];
    char target_path[PATH_MAX];         /* `path` with symbolic links resolved */
    char temporary_path[PATH_MAX + 64]; /* the temporary file's path; empty while it is unnamed */
    int descriptor;
    bool is_direct;                /* a pipe or a device, which is written in place */
    int error;                     /* the first errno value, or 0 */
    struct output_file *companion; /* the next file in the same transaction, or NULL */
} output_file;

ipia_status open_output(const char *path, output_file *out);

/* Opens another file in the transaction of `out`: finish_output(out) replaces all files or none. */
ipia_status open_companion(output_file *out, const char *path, output_file **companion);

void output_write_bytes(output_file *out, const void *bytes, size_t size);

/* Writes `content` and frees it. */
void write_text(output_file *out, text_buffer *content);

/* Encodes the items [first, end) at `cursor` and returns the end of the output. May be called from
 * any thread. */
typedef char *(*item_encoder)(const void *source, size_t first, size_t end, char *cursor);
/* Encodes `count` items in parallel and writes them in order. */
void write_items(output_file *out, item_encoder encode, const void *source, size_t count,
                 size_t max_item_bytes);

/* Returns IPIA_OK if every write so far succeeded. */
ipia_status get_output_status(const output_file *out);

/* Commits the file if `prior_status` is IPIA_OK and every write succeeded; otherwise discards it.
 */
ipia_status finish_output(output_file *out, ipia_status prior_status);

/* Checks that `path` is writable, without modifying it. */
ipia_status check_output(const char *path);

#endif

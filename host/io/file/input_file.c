#include "host/io/file/input_file.h"

#include "host/base/temporary_file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

static bool map_file(int descriptor, input_file *file)
{
    struct stat file_status;
    if (fstat(descriptor, &file_status) != 0 || !S_ISREG(file_status.st_mode) ||
        file_status.st_size == 0)
        return false;
    void *mapping = mmap(NULL, (size_t)file_status.st_size, PROT_READ, MAP_PRIVATE, descriptor, 0);
    if (mapping == MAP_FAILED)
        return false;
    free(file->memory);
    *file = (input_file){
        {mapping, (char *)mapping + file_status.st_size}, mapping, (size_t)file_status.st_size};
    return true;
}

/* Copies the stream to a scratch file and maps that. file->memory holds the first `size` bytes. */
static ipia_status spill_stream(int descriptor, const char *temp_dir, size_t size, input_file *file)
{
    int scratch_descriptor = -1, error = 0;
    TRY(open_temporary_file(temp_dir, &scratch_descriptor));
    ssize_t bytes_read = (ssize_t)size;
    for (; !error && bytes_read != 0 && (bytes_read > 0 || errno == EINTR);
         bytes_read = read(descriptor, file->memory, size))
        error =
            bytes_read > 0 ? write_fully(scratch_descriptor, file->memory, (size_t)bytes_read) : 0;
    const ipia_status status = error ? fail_temporary_file(temp_dir, error)
                               : bytes_read < 0
                                   ? FAIL(IPIA_ERROR_FILE, "cannot be read: %s", strerror(errno))
                               : map_file(scratch_descriptor, file) ? IPIA_OK
                                                                    : OUT_OF_MEMORY();
    close(scratch_descriptor);
    return status;
}

/* Reads a pipe, or a file on a file system that does not support mmap. */
static ipia_status read_stream(int descriptor, const char *temp_dir, size_t max_memory_bytes,
                               input_file *file)
{
    size_t size = 0, capacity = 0;
    for (;;) {
        if (temp_dir && size > max_memory_bytes)
            return spill_stream(descriptor, temp_dir, size, file);
        if (size == capacity) {
            capacity = 2 * capacity + 65536;
            void *resized = realloc(file->memory, capacity);
            if (!resized)
                return OUT_OF_MEMORY();
            file->memory = resized;
        }
        const ssize_t bytes_read = read(descriptor, (char *)file->memory + size, capacity - size);
        if (bytes_read == 0)
            break;
        if (bytes_read < 0 && errno != EINTR)
            return FAIL(IPIA_ERROR_FILE, "cannot be read: %s", strerror(errno));
        size += bytes_read > 0 ? (size_t)bytes_read : 0;
    }
    file->bytes = (span){file->memory, (char *)file->memory + size};
    return IPIA_OK;
}

ipia_status open_input(const char *path, const char *temp_dir, size_t max_memory_bytes,
                       input_file *file)
{
    *file = (input_file){{NULL, NULL}, NULL, 0};
    const int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    if (descriptor < 0)
        return FAIL(IPIA_ERROR_FILE, "cannot be opened: %s", strerror(errno));
    const ipia_status status = map_file(descriptor, file)
                                   ? IPIA_OK
                                   : read_stream(descriptor, temp_dir, max_memory_bytes, file);
    close(descriptor);
    if (status != IPIA_OK)
        close_input(file);
    return status;
}

void close_input(input_file *file)
{
    if (file->mapped_bytes)
        munmap(file->memory, file->mapped_bytes);
    else
        free(file->memory);
    *file = (input_file){{NULL, NULL}, NULL, 0};
}

span consume_line(span *remaining)
{
    const char *line_feed = memchr(remaining->begin, '\n', span_size(*remaining));
    const span line = {remaining->begin, line_feed ? line_feed : remaining->end};
    remaining->begin = line_feed ? line_feed + 1 : remaining->end;
    return line;
}

span consume_data_line(span *remaining)
{
    while (remaining->begin < remaining->end) {
        const span line = trim_blanks(consume_line(remaining));
        if (line.begin < line.end && *line.begin != '#')
            return line;
    }
    return *remaining;
}

span consume_word(span *remaining)
{
    while (remaining->begin < remaining->end && is_blank(*remaining->begin))
        remaining->begin++;
    const char *start = remaining->begin;
    while (remaining->begin < remaining->end && !is_blank(*remaining->begin))
        remaining->begin++;
    return (span){start, remaining->begin};
}

span trim_blanks(span s)
{
    while (s.begin < s.end && is_blank(*s.begin))
        s.begin++;
    while (s.begin < s.end && is_blank(s.end[-1]))
        s.end--;
    return s;
}

static int to_lower_ascii(char c)
{
    return c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c;
}

bool starts_with(span s, const char *prefix)
{
    for (; *prefix; prefix++, s.begin++)
        if (s.begin == s.end || to_lower_ascii(*s.begin) != to_lower_ascii(*prefix))
            return false;
    return true;
}

bool equals_ignore_case(span s, const char *word)
{
    return span_size(s) == strlen(word) && starts_with(s, word);
}

size_t get_line_number(span file, const char *position)
{
    size_t line = 1;
    for (const char *c = file.begin; c < position; c++)
        line += *c == '\n';
    return line;
}

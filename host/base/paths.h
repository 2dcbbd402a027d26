/* Paths, and the files that they name. */
#ifndef IPIA_HOST_BASE_PATHS_H
#define IPIA_HOST_BASE_PATHS_H

#include "host/base/status.h"

#include <limits.h>
#include <stdbool.h>

/* Case-insensitive. `extension` is lower case and includes its dot. It may have two, as ".pcd.bin"
 * does. */
bool has_extension(const char *path, const char *extension);

/* Writes the directory part of `path`, including the trailing slash. */
void get_directory_name(const char *path, char directory[PATH_MAX]);

/* Returns the part of `path` after the last slash. */
const char *get_base_name(const char *path);

enum { FILE_KEY_SIZE = PATH_MAX + 64 };

/* Writes a string that is equal for all paths of one file, which need not exist yet. Returns false
 * if `path` exists and is not a regular file. */
bool get_file_key(const char *path, char key[FILE_KEY_SIZE]);

/* Whether writing path `a` would overwrite path `b`, through any spelling or link. The files need
 * not exist yet. Always false for a pipe or a device. */
bool is_same_file(const char *a, const char *b);

/* Zero-initialize it. Call free_paths afterward, even on failure. */
typedef struct path_list {
    char **paths;
    size_t count;
} path_list;

/* Appends `directory`/`name` to `list`. `directory` may be empty. */
ipia_status add_path(path_list *list, const char *directory, const char *name);
void free_paths(path_list *list);

#endif

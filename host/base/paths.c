#include "host/base/paths.h"

#include "host/base/text.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* The longest chain of symbolic links that is followed. */
enum { MAX_SYMLINKS = 40 };

bool has_extension(const char *path, const char *extension)
{
    if (strlen(path) < strlen(extension))
        return false;
    for (const char *cursor = path + strlen(path) - strlen(extension); *cursor;
         cursor++, extension++)
        if ((*cursor >= 'A' && *cursor <= 'Z' ? *cursor - 'A' + 'a' : *cursor) != *extension)
            return false;
    return true;
}

void get_directory_name(const char *path, char directory[PATH_MAX])
{
    const char *slash = strrchr(path, '/');
    snprintf(directory, PATH_MAX, "%.*s", slash ? (int)(slash - path) + 1 : 2, slash ? path : "./");
}

const char *get_base_name(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

/* Writes the final target of a chain of symbolic links, which need not exist. */
static void resolve_symlinks(const char *path, char target[PATH_MAX])
{
    snprintf(target, PATH_MAX, "%s", path);
    char link[PATH_MAX];
    for (int k = 0; k < MAX_SYMLINKS; k++) {
        const ssize_t length = readlink(target, link, sizeof link);
        const size_t prefix_length =
            length > 0 && *link != '/' ? (size_t)(get_base_name(target) - target) : 0;
        if (length <= 0 || prefix_length + (size_t)length >= PATH_MAX)
            return;
        memcpy(target + prefix_length, link, (size_t)length);
        target[prefix_length + (size_t)length] = 0;
    }
}

bool get_file_key(const char *path, char key[FILE_KEY_SIZE])
{
    struct stat metadata;
    if (stat(path, &metadata) == 0) {
        snprintf(key, FILE_KEY_SIZE, "%lx:%lx", metadata.st_dev, metadata.st_ino);
        return S_ISREG(metadata.st_mode);
    }
    char target[PATH_MAX], directory[PATH_MAX];
    resolve_symlinks(path, target);
    get_directory_name(target, directory);
    if (stat(directory, &metadata) == 0)
        snprintf(key, FILE_KEY_SIZE, "%lx:%lx/%s", metadata.st_dev, metadata.st_ino,
                 get_base_name(target));
    else
        snprintf(key, FILE_KEY_SIZE, "/%s", path);
    return true;
}

bool is_same_file(const char *a, const char *b)
{
    char keys[2][FILE_KEY_SIZE];
    return get_file_key(a, keys[0]) && get_file_key(b, keys[1]) && strcmp(keys[0], keys[1]) == 0;
}

ipia_status add_path(path_list *list, const char *directory, const char *name)
{
    char **resized = realloc(list->paths, (list->count + 1) * sizeof *resized);
    list->paths = resized ? resized : list->paths;
    text_buffer path = {.failed = !resized};
    text_append(&path, "%s%s%s", directory,
                *directory && directory[strlen(directory) - 1] != '/' ? "/" : "", name);
    if (!resized || path.failed) {
        free(path.chars);
        return OUT_OF_MEMORY();
    }
    list->paths[list->count++] = path.chars;
    return IPIA_OK;
}

void free_paths(path_list *list)
{
    while (list->count)
        free(list->paths[--list->count]);
    free(list->paths);
}

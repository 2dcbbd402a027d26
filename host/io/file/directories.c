#include "host/io/file/directories.h"

#include "host/io/import/poses/frame_names.h"

#include <dirent.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* A directory expands to its files of the first kind that occurs in it, in this order. Next to
 * other scans, a text file is usually a note or a trajectory, and a mesh written by ipia is an
 * earlier result. */
typedef enum file_kind { SCAN_FILE, TEXT_FILE, GENERATED_MESH, OTHER_FILE } file_kind;

static bool has_any_extension(const char *name, const char *const *extensions)
{
    while (*extensions && !has_extension(name, *extensions))
        extensions++;
    return *extensions;
}

/* Checks for the signature comment at the start of ipia's PLY and OBJ output. */
static bool is_generated_mesh(const char *path)
{
    char prefix[64] = "";
    const int descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (descriptor < 0)
        return false;
    const bool has_data = read(descriptor, prefix, sizeof prefix - 1) > 0;
    close(descriptor);
    return has_data &&
           (strncmp(prefix, "# ipia\n", 7) == 0 ||
            (strncmp(prefix, "ply\n", 4) == 0 && strstr(prefix, " 1.0\ncomment ipia\n")));
}

void list_auxiliary_files(const ipia_options *options, const char *paths[AUXILIARY_FILE_COUNT])
{
    paths[0] = options->sensors;
    paths[1] = options->poses;
    paths[2] = options->crop;
    paths[3] = options->base;
}

static bool is_auxiliary_file(const char *path, const ipia_options *options)
{
    const char *auxiliary_paths[AUXILIARY_FILE_COUNT];
    list_auxiliary_files(options, auxiliary_paths);
    bool matches = false;
    for (size_t k = 0; k < AUXILIARY_FILE_COUNT; k++)
        matches |= auxiliary_paths[k] && is_same_file(path, auxiliary_paths[k]);
    return matches;
}

static file_kind classify_file(const char *path, excluded_files excluded)
{
    static const char *const scan_extensions[] = {".ply", ".pcd", ".las", ".laz",   ".e57",
                                                  ".pts", ".ptx", ".xyz", ".obj",   ".off",
                                                  ".stl", ".spz", ".bin", ".bnpts", NULL};
    static const char *const text_extensions[] = {".txt", ".csv", ".asc", NULL};
    const bool is_text = has_any_extension(path, text_extensions);
    if (*get_base_name(path) == '.' || !(is_text || has_any_extension(path, scan_extensions)) ||
        is_auxiliary_file(path, excluded.options))
        return OTHER_FILE;
    struct stat file_status;
    const bool exists = stat(path, &file_status) == 0,
               is_regular = exists && S_ISREG(file_status.st_mode);
    const bool is_generated = is_regular && is_generated_mesh(path);
    if (exists && S_ISDIR(file_status.st_mode))
        return OTHER_FILE;
    /* An earlier result or an empty placeholder at an output path may be overwritten. */
    for (size_t k = 0; k < excluded.output_count; k++)
        if ((is_generated || !is_regular || file_status.st_size == 0) && excluded.outputs[k] &&
            (is_same_file(path, excluded.outputs[k]) || strcmp(path, excluded.outputs[k]) == 0))
            return OTHER_FILE;
    return is_generated ? GENERATED_MESH : is_text ? TEXT_FILE : SCAN_FILE;
}

static ipia_status add_directory_files(const char *directory, DIR *entries, excluded_files excluded,
                                       path_list *list)
{
    const size_t first = list->count;
    for (file_kind kind = SCAN_FILE; kind < OTHER_FILE && list->count == first; kind++) {
        rewinddir(entries);
        for (const struct dirent *entry; (entry = readdir(entries));) {
            TRY(add_path(list, directory, entry->d_name));
            if (classify_file(list->paths[list->count - 1], excluded) != kind)
                free(list->paths[--list->count]);
        }
    }
    if (list->count == first)
        return FAIL(IPIA_ERROR_FILE, "%s: is a directory with no scans in it", directory);
    return sort_frames(list->paths + first, list->count - first);
}

ipia_status list_scan_files(const char *const *paths, size_t count, excluded_files excluded,
                            path_list *list)
{
    *list = (path_list){.paths = NULL};
    for (size_t i = 0; i < count; i++) {
        if (!paths[i])
            return FAIL(IPIA_ERROR_ARGUMENT, "inputs[%zu] is NULL", i);
        DIR *entries = opendir(paths[i]);
        const ipia_status status = entries ? add_directory_files(paths[i], entries, excluded, list)
                                           : add_path(list, "", paths[i]);
        if (entries)
            closedir(entries);
        TRY(status);
    }
    return excluded.options->poses ? sort_globbed_frames(list) : IPIA_OK;
}

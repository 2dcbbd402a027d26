/* Validates the output paths and chooses the temporary directory, before any work starts. */
#include "host/api/files.h"
#include "host/base/temporary_file.h"
#include "host/io/file/directories.h"
#include "host/io/writers/formats.h"

#include <errno.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static ipia_status list_output_paths(output_list outputs, bool textured, path_list *paths)
{
    for (size_t i = 0; i < outputs.count; i++) {
        if (!outputs.paths[i])
            continue;
        TRY(add_path(paths, "", outputs.paths[i]));
        if (textured && has_extension(outputs.paths[i], ".obj"))
            TRY(add_material_paths(paths, outputs.paths[i]));
    }
    return IPIA_OK;
}

static int compare_keys(const void *a, const void *b)
{
    return strcmp(a, b);
}

/* Inserts the key of `path` into the tsearch tree `*key_set`, which owns its keys. */
static ipia_status insert_file_key(void **key_set, const char *path)
{
    char key[FILE_KEY_SIZE];
    if (!get_file_key(path, key) || tfind(key, key_set, compare_keys))
        return IPIA_OK;
    char *copy = strdup(key);
    if (copy && tsearch(copy, key_set, compare_keys))
        return IPIA_OK;
    free(copy);
    return OUT_OF_MEMORY();
}

static ipia_status check_collisions(const path_list *inputs, const path_list *outputs,
                                    void **input_keys, void **output_keys)
{
    for (size_t i = 0; i < inputs->count; i++)
        TRY(insert_file_key(input_keys, inputs->paths[i]));
    for (size_t i = 0; i < outputs->count; i++) {
        const char *path = outputs->paths[i];
        char key[FILE_KEY_SIZE];
        const bool is_replaceable = get_file_key(path, key);
        if (is_replaceable && tfind(key, input_keys, compare_keys))
            return FAIL(IPIA_ERROR_FILE, "%s: is an input, and will not be overwritten", path);
        if (is_replaceable && tfind(key, output_keys, compare_keys))
            return FAIL(IPIA_ERROR_FILE, "%s: is named for two outputs", path);
        TRY(insert_file_key(output_keys, path));
        TRY(check_output(path));
    }
    return IPIA_OK;
}

ipia_status check_outputs(const char *const *inputs, size_t input_count, output_list outputs,
                          const ipia_options *options)
{
    path_list input_paths, output_paths = {.paths = NULL};
    ipia_status status = list_scan_files(
        inputs, input_count, (excluded_files){options, outputs.paths, outputs.count}, &input_paths);
    const char *option_paths[AUXILIARY_FILE_COUNT];
    list_auxiliary_files(options, option_paths);
    for (size_t k = 0; status == IPIA_OK && k < AUXILIARY_FILE_COUNT; k++)
        status = option_paths[k] ? add_path(&input_paths, "", option_paths[k]) : IPIA_OK;
    if (status == IPIA_OK)
        status = list_output_paths(outputs, options->texture > 0, &output_paths);
    void *input_keys = nullptr, *output_keys = nullptr;
    if (status == IPIA_OK)
        status = check_collisions(&input_paths, &output_paths, &input_keys, &output_keys);
    tdestroy(input_keys, free);
    tdestroy(output_keys, free);
    free_paths(&input_paths);
    free_paths(&output_paths);
    return status;
}

ipia_status choose_temp_directory(const ipia_options *options, const char *first_output,
                                  char directory[PATH_MAX])
{
    struct stat file_status;
    const char *system_directory = getenv("TMPDIR");
    if (options->temp_dir) {
        snprintf(directory, PATH_MAX, "%s", options->temp_dir);
        const int error = stat(directory, &file_status) != 0 || access(directory, W_OK) != 0 ? errno
                          : S_ISDIR(file_status.st_mode) ? 0
                                                         : ENOTDIR;
        return error ? fail_temporary_file(directory, error) : IPIA_OK;
    }
    if (stat(first_output, &file_status) == 0 && !S_ISREG(file_status.st_mode))
        snprintf(directory, PATH_MAX, "%s", system_directory ? system_directory : P_tmpdir);
    else
        get_directory_name(first_output, directory);
    return IPIA_OK;
}

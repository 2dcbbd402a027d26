/* Expands input directories into the scan files that they contain. */
#ifndef IPIA_HOST_IO_FILE_DIRECTORIES_H
#define IPIA_HOST_IO_FILE_DIRECTORIES_H

#include "host/base/paths.h"

/* The files of a run that are not input scans. Any of the paths may be NULL. */
typedef struct excluded_files {
    const ipia_options *options; /* supplies the paths of the auxiliary files */
    const char *const *outputs;
    size_t output_count;
} excluded_files;

enum { AUXILIARY_FILE_COUNT = 4 };

/* Lists the auxiliary file paths in `options`. An entry may be NULL or may not name a file. */
void list_auxiliary_files(const ipia_options *options, const char *paths[AUXILIARY_FILE_COUNT]);

/* Copies `paths` to `list`, replacing each directory with its scan files in natural order (9 before
 * 10). A scan is listed even if it is also an output path, so that the caller can refuse to
 * overwrite it. With options->poses, paths that are in glob order are also sorted naturally. */
ipia_status list_scan_files(const char *const *paths, size_t count, excluded_files excluded,
                            path_list *list);

#endif

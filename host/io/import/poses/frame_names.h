/* The index or timestamp in the file name of a frame, and the order of frames. */
#ifndef IPIA_HOST_IO_IMPORT_POSES_FRAME_NAMES_H
#define IPIA_HOST_IO_IMPORT_POSES_FRAME_NAMES_H

#include "host/base/paths.h"

typedef enum frame_numbering { NOT_NUMBERED, NUMBERED_BY_INDEX, NUMBERED_BY_TIME } frame_numbering;

/* Parses the first number in which the file names differ into `numbers`. The numbers are timestamps
 * if one has a fraction or at least nine digits. */
frame_numbering parse_frame_numbers(const char *const *paths, size_t count, double *numbers);

/* Sorts the files of one directory: by timestamp if they have one, and otherwise in natural order
 * (9 before 10). */
ipia_status sort_frames(char **paths, size_t count);

/* Applies sort_frames to paths that are in the alphabetical order of a shell's wildcard expansion.
 * Any other order is kept. */
ipia_status sort_globbed_frames(path_list *list);

#endif

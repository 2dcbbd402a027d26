#include "host/base/temporary_file.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

ipia_status fail_temporary_file(const char *directory, int error)
{
    return FAIL(IPIA_ERROR_FILE,
                "%s: cannot hold the working files: %s; choose another directory with --temp-dir",
                directory, strerror(error));
}

ipia_status open_temporary_file(const char *directory, int *descriptor)
{
    *descriptor = open(directory, O_TMPFILE | O_RDWR | O_CLOEXEC, 0600);
    if (*descriptor >= 0)
        return IPIA_OK;
    char path[PATH_MAX + 32];
    snprintf(path, sizeof path, "%s/.ipia-XXXXXX", directory);
    *descriptor = mkostemp(path, O_CLOEXEC);
    if (*descriptor < 0)
        return fail_temporary_file(directory, errno);
    unlink(path);
    return IPIA_OK;
}

int write_fully(int descriptor, const void *bytes, size_t size)
{
    for (size_t offset = 0; offset < size;) {
        const ssize_t written = write(descriptor, (const char *)bytes + offset, size - offset);
        if (written > 0)
            offset += (size_t)written;
        else if (written == 0 || errno != EINTR)
            return written ? errno : ENOSPC;
    }
    return 0;
}

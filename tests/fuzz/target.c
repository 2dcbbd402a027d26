/* A libFuzzer target for one reader. It parses only the inputs for which FUZZ_MATCHES is true. */
#include "host/io/readers/formats.h"

#include <stdlib.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

static void check_cloud(const ipia_cloud *cloud)
{
    for (size_t i = 0; i < cloud->count; i++) {
        double position[3];
        cloud_get_point(cloud, i, position);
        for (int axis = 0; axis < 3; axis++)
            if (!(position[axis] >= cloud->min[axis] && position[axis] <= cloud->max[axis]))
                abort();
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    const span file = {(const char *)data, (const char *)data + size};
    ipia_options options = ipia_default_options();
#ifdef FUZZ_MATCHES
    if (!FUZZ_MATCHES(file))
        return 0;
#else
    options.dimensions = size % 4 == 0 ? 2 : 3;
#endif
    ipia_cloud *cloud = NULL;
    if (read_bytes(file, &options, &cloud) == IPIA_OK)
        check_cloud(cloud);
    else if (cloud || !*ipia_last_error())
        abort();
    ipia_cloud_free(cloud);
    return 0;
}

/* Loads the emulated GPU into ipia-emulated. These environment variables configure it:
 *   IPIA_EMULATED_REVERSED   if set, threads run in reverse order
 *   IPIA_EMULATED_UNGUARDED  if set, pointers are not checked, which large runs need for speed
 *   IPIA_EMULATED_CONCURRENT if set, threads run concurrently
 *   IPIA_EMULATED_BYTES      the size of its memory
 *   IPIA_EMULATED_START_MS   the start-up time that it reports
 *   IPIA_EMULATED_FAILING_LAUNCH, IPIA_EMULATED_DRIVER, IPIA_EMULATED_SPARSE_MINOR: see emulation.h
 */
#include "host/device/cuda_module.h"
#include "tests/emulation/emulation.h"

#include <stdlib.h>

static long get_integer_setting(const char *name)
{
    const char *value = getenv(name);
    return value ? strtol(value, NULL, 10) : 0;
}

double estimate_cuda_startup_seconds(void)
{
    return (double)get_integer_setting("IPIA_EMULATED_START_MS") / 1000;
}

ipia_status load_cuda_backend(const backend_ops **ops, bool *has_driver)
{
    emulation = (emulation_settings){
        .reversed = getenv("IPIA_EMULATED_REVERSED"),
        .unguarded = getenv("IPIA_EMULATED_UNGUARDED"),
        .max_bytes = (size_t)get_integer_setting("IPIA_EMULATED_BYTES"),
        .concurrent = getenv("IPIA_EMULATED_CONCURRENT"),
        .launches_until_failure = get_integer_setting("IPIA_EMULATED_FAILING_LAUNCH"),
        .driver_version = (int)get_integer_setting("IPIA_EMULATED_DRIVER"),
        .sparse_minor = (int)get_integer_setting("IPIA_EMULATED_SPARSE_MINOR")};
    *has_driver = true;
    *ops = ipia_cuda_backend(IPIA_VERSION);
    return IPIA_OK;
}

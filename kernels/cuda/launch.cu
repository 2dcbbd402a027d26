/* The shared kernels, as CUDA launches. */
#include "kernels/common/kernels.h"
#include "kernels/cuda/sums.cuh"

namespace
{

template <class Args, void (*Body)(const Args *, size_t), bool WarpPerItem = false, size_t Size = 1>
void launch_each(backend *self, size_t count, const void *host_args)
{
    launch<Args, Body, WarpPerItem>(self, count / Size, *static_cast<const Args *>(host_args));
}

template <class Args, void (*Body)(const Args *, uint32_t, uint32_t)>
KERNEL void run_single_item_pack(const Args *a, size_t item)
{
    Body(a, static_cast<uint32_t>(item), 1);
}

#define PACKS_ENTRY(name, size) launch_each<name##_args, run_single_item_pack<name##_args, (name)>>,
#define TEAMS_ENTRY(name, batch) launch_each<name##_args, name, true>,
#define BRICKS_ENTRY(name, size) launch_each<name##_args, name, false, size>,
#define PLAIN_ENTRY(name) launch_each<name##_args, name>,
#define EACH_ENTRY(name, batch) PLAIN_ENTRY(name)
#define SUM_ENTRY(name) launch_sum<name##_args, name>,

} // namespace

ipia_status cuda_launch(backend *self, kernel_id kernel, size_t count, const void *host_args)
{
    static void (*const launchers[KERNEL_COUNT])(backend *, size_t, const void *) = {
        KERNEL_LIST(EACH_ENTRY, PLAIN_ENTRY, SUM_ENTRY, BRICKS_ENTRY, TEAMS_ENTRY, PACKS_ENTRY)};
    return run_guarded(self, [&] { launchers[kernel](self, count, host_args); });
}

/* Sorting and scanning with CUB, whose working memory comes from the pool. */
#include "kernels/common/base/morton.h"
#include "kernels/cuda/session.cuh"

#include <platform/primitives.cuh>

namespace
{

template <class Primitive>
void run_with_temp_storage(backend *self, const char *operation, Primitive primitive)
{
    size_t bytes = 0;
    check_cuda(primitive(nullptr, bytes), operation);
    const scratch_buffer<char> temp_storage(self, bytes);
    self->traffic.launches++;
    check_cuda(primitive(temp_storage.get(), bytes), operation);
}

template <class Key>
struct sort_args {
    point_sort_args sort;
    Key *keys;
    uint32_t *order;
};

template <class Key>
KERNEL void compute_sort_keys(const sort_args<Key> *a, size_t i)
{
    a->keys[i] = static_cast<Key>(compute_morton_key(a->sort.points[i].position, a->sort.depth));
    a->order[i] = static_cast<uint32_t>(i);
}

template <class Key>
KERNEL void gather_points(const sort_args<Key> *a, size_t i)
{
    a->sort.sorted_points[i] = a->sort.points[a->order[i]];
    if (a->sort.colors)
        a->sort.sorted_colors[i] = a->sort.colors[a->order[i]];
}

/* Each radix pass moves a key and an index; the points themselves move once. */
template <class Key>
void sort_with_key_type(backend *self, const point_sort_args &sort)
{
    const size_t count = sort.count;
    const scratch_buffer<Key> keys(self, count), sorted_keys(self, count);
    const scratch_buffer<uint32_t> order(self, count), sorted_order(self, count);
    sort_args<Key> args = {sort, keys.get(), order.get()};
    launch<sort_args<Key>, compute_sort_keys<Key>>(self, count, args);
    run_with_temp_storage(self, "sorting", [&](void *temp_storage, size_t &bytes) {
        return sort_pairs(temp_storage, bytes, keys.get(), sorted_keys.get(), order.get(),
                          sorted_order.get(), static_cast<uint32_t>(count), 3 * sort.depth,
                          get_session(self).stream);
    });
    args.order = sorted_order.get();
    launch<sort_args<Key>, gather_points<Key>>(self, sort.count, args);
}

} // namespace

ipia_status cuda_sort_points(backend *self, const point_sort_args *sort)
{
    return run_guarded(self, [&] {
        if (3 * sort->depth <= 32)
            sort_with_key_type<uint32_t>(self, *sort);
        else
            sort_with_key_type<uint64_t>(self, *sort);
    });
}

void scan_in_place(backend *self, uint32_t *values, size_t count)
{
    run_with_temp_storage(self, "scanning", [&](void *temp_storage, size_t &bytes) {
        return scan_exclusive_sum(temp_storage, bytes, values, count, get_session(self).stream);
    });
}

ipia_status cuda_exclusive_scan(backend *self, uint32_t *values, size_t count)
{
    return run_guarded(self, [&] { scan_in_place(self, values, count); });
}

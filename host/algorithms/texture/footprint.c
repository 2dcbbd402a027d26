#include "host/algorithms/texture/footprint.h"

#include "kernels/common/base/portable.h"

/* Tests whether an edge of `a` has all of `b` on its outer side (the separating axis test). Faces
 * that only touch count as separated. */
static bool has_separating_edge(const projected_face *a, const projected_face *b)
{
    constexpr float TOLERANCE = 1e-3F; /* of the edge's length */
    for (int k = 0; k < 3; k++) {
        const float *from = a->corners[k], *to = a->corners[(k + 1) % 3];
        const float x = to[0] - from[0], y = to[1] - from[1];
        float depth = -INFINITY;
        for (int j = 0; j < 3; j++)
            depth =
                max_f32(x * (b->corners[j][1] - from[1]) - y * (b->corners[j][0] - from[0]), depth);
        if (depth <= TOLERANCE * (x * x + y * y))
            return true;
    }
    return false;
}

/* Returns a bit mask of the slabs along `axis` that the face touches. */
static uint64_t find_slabs(const projected_face *face, int axis)
{
    const float a = face->corners[0][axis], b = face->corners[1][axis], c = face->corners[2][axis];
    const int64_t first = (int64_t)floorf(clamp(min_f32(a, min_f32(b, c)), -1e9F, 1e9F)),
                  last = (int64_t)floorf(clamp(max_f32(a, max_f32(b, c)), -1e9F, 1e9F));
    uint64_t slabs = 0;
    for (int64_t k = first; k <= last && slabs != UINT64_MAX; k++)
        slabs |= 1ULL << (uint64_t)k % SLAB_COUNT;
    return slabs;
}

bool try_add_face(chart_footprint *footprint, const projected_face *face)
{
    const size_t index = footprint->face_count;
    if (index == MAX_CHART_FACES)
        return false;
    const uint64_t slabs[2] = {find_slabs(face, 0), find_slabs(face, 1)};
    for (size_t block = 0; 64 * block < index; block++) {
        uint64_t masks[2] = {};
        for (int axis = 0; axis < 2; axis++)
            for (uint64_t bits = slabs[axis]; bits; bits &= bits - 1)
                masks[axis] |= footprint->slab_masks[block][axis][find_lowest_bit(bits)];
        for (uint64_t bits = masks[0] & masks[1]; bits; bits &= bits - 1) {
            const projected_face *other =
                &footprint->faces[64 * block + (size_t)find_lowest_bit(bits)];
            if (!has_separating_edge(face, other) && !has_separating_edge(other, face))
                return false;
        }
    }
    if (index % 64 == 0)
        memset(footprint->slab_masks[index / 64], 0, sizeof *footprint->slab_masks);
    for (int axis = 0; axis < 2; axis++)
        for (uint64_t bits = slabs[axis]; bits; bits &= bits - 1)
            footprint->slab_masks[index / 64][axis][find_lowest_bit(bits)] |= 1ULL << index % 64;
    footprint->faces[footprint->face_count++] = *face;
    return true;
}

/* The likelihood of the point density, given a set of viewpoints. */
#ifndef IPIA_KERNELS_COMMON_VIEWPOINTS_LIKELIHOOD_H
#define IPIA_KERNELS_COMMON_VIEWPOINTS_LIKELIHOOD_H

#include "kernels/common/viewpoints/visibility.h"

/* The mixture weight of the points that no viewpoint explains, which bounds their cost. */
constexpr float UNEXPLAINED_FRACTION = 0.1F;
constexpr float MIN_VISIBLE_DENSITY =
    0.2F; /* a surfel with a lower predicted density may be hidden */

/* A viewpoint's predicted density, discounted if it sees the surfel's presumed back. `orientation`
 * is 1 if the normal's side is the front, and -1 if it is the back. */
KERNEL float get_front_density(float density, float orientation)
{
    return fabsf(density) - max_f32(-density * orientation, 0);
}

/* `density` is the mean over the viewpoints. The mean of the result is 0 if they predict every
 * surfel exactly. */
KERNEL float compute_log_likelihood(float density)
{
    return approximate_log(UNEXPLAINED_FRACTION + (1 - UNEXPLAINED_FRACTION) * density);
}

typedef struct score_candidate_views_args {
    const rendered_view *views;
    const float *orientations,
        *chosen_densities; /* by test surfel; the second sums get_front_density */
    float inverse_count;   /* 1 / the viewpoint count, including the candidate */
    int model;
    float *scores;
} score_candidate_views_args;

/* Computes the mean log likelihood with candidate view `item` added to the chosen ones. A real
 * scanner sees no back faces, so each visible one costs half a nat. */
KERNEL void score_candidate_views(const score_candidate_views_args *a, size_t item)
{
    const float *density = a->views[item].density[a->model];
    warp_floats sums = {0};
    for (size_t first = 0; first < TEST_SURFELS; first += WARP_SIZE) {
        FOR_EACH_WARP_LANE(m)
        {
            const size_t i = first + m;
            const float front = get_front_density(density[i], a->orientations[i]);
            sums[WARP_SLOT(m)] +=
                compute_log_likelihood(a->inverse_count * (a->chosen_densities[i] + front)) -
                (fabsf(density[i]) - front) / (2 * (fabsf(density[i]) + MIN_VISIBLE_DENSITY));
        }
    }
    a->scores[item] = warp_reduce_sum(sums) / TEST_SURFELS;
}

#endif

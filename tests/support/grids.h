/* A fixture that builds a sparse grid around given samples on a back end, and the equivalent matrix
 * for the reference implementation. */
#ifndef IPIA_TESTS_SUPPORT_GRIDS_H
#define IPIA_TESTS_SUPPORT_GRIDS_H

#include "tests/support/backends.h"
#include "tests/support/reference.h"

#include <random>

class GridTest : public BackendTest
{
protected:
    /* Returns samples with random targets, at random positions in the first `extent_fraction` of
     * each axis. */
    std::vector<sample> make_random_samples(size_t count, double extent_fraction, bool planar);
    std::vector<float> make_random_values(size_t count);

    /* Refines the grid to `depth`, and sets the data members below. `visit` may modify each level
     * and the candidate sets of its children before the level is refined. */
    using LevelVisitor = std::function<void(grid_level &, std::vector<child_masks> &)>;
    void build_grid(std::vector<sample> input_samples, int depth, bool planar,
                    const LevelVisitor &visit = {});
    octree make_test_octree();

    reference::Columns map_columns(const grid &g);
    reference::Matrix build_reference_matrix(const grid &g, int rows_per_sample);
    collocation build_collocation(int rows_per_sample);

    std::vector<sample> samples; /* in Morton order */
    sample_level sample_input{};
    grid_level levels[MAX_DEPTH + 1]{};
    grid_level coarse{}, fine{};

    std::mt19937 random_{7};
};

reference::Vector convert_to_double(const std::vector<float> &values);

/* Returns the maximum absolute difference, or infinity if the sizes differ or a value is NaN. */
double compute_max_difference(const reference::Vector &expected, const std::vector<float> &values);

#endif

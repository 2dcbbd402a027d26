#include "tests/support/grids.h"

#include <algorithm>

std::vector<sample> GridTest::make_random_samples(size_t count, double extent_fraction, bool planar)
{
    std::vector<sample> result(count, {{0, 0, 0}, 1});
    for (sample &s : result) {
        for (int axis = 0; axis < (planar ? 2 : 3); axis++) {
            s.position[axis] =
                static_cast<uint32_t>(extent_fraction * static_cast<double>(random_()));
            s.target[axis] = make_random_values(1)[0];
        }
    }
    return result;
}

std::vector<float> GridTest::make_random_values(size_t count)
{
    std::vector<float> values(count);
    for (float &value : values)
        value = std::uniform_real_distribution<float>(-1, 1)(random_);
    return values;
}

void GridTest::build_grid(std::vector<sample> input_samples, int depth, bool planar,
                          const LevelVisitor &visit)
{
    samples = std::move(input_samples);
    std::sort(samples.begin(), samples.end(), [](const sample &a, const sample &b) {
        return compute_morton_key(a.position, MAX_DEPTH) <
               compute_morton_key(b.position, MAX_DEPTH);
    });
    sample_input = {upload(samples),
                    nullptr,
                    nullptr,
                    nullptr,
                    nullptr,
                    nullptr,
                    static_cast<uint32_t>(samples.size())};
    fine = create_root_level(dev, planar, 1);
    while (fine.grid.depth < depth) {
        coarse = fine;
        child_masks *sets = create_child_masks(dev, &coarse, &sample_input, nullptr);
        if (visit) {
            std::vector<child_masks> host_sets = download(sets, coarse.grid.count);
            visit(coarse, host_sets);
            sets = upload(host_sets);
        }
        throw_on_error(refine_level(dev, &coarse, sets, false, &fine));
        levels[coarse.grid.depth] = coarse;
        levels[fine.grid.depth] = fine;
    }
}

octree GridTest::make_test_octree()
{
    pyramid sample_pyramid = {};
    for (sample_level &pyramid_level : sample_pyramid.levels)
        pyramid_level = sample_input;
    return build_octree(levels, &sample_pyramid, FIRST_DEPTH, fine.grid.depth);
}

reference::Columns GridTest::map_columns(const grid &g)
{
    reference::Columns columns;
    for (const brick &b : download(g.bricks, g.count))
        for (int lane = 0; lane < BRICK_SIZE; lane++)
            columns.insert({{4 * b.coordinates[0] + lane % 4, 4 * b.coordinates[1] + lane / 4 % 4,
                             4 * b.coordinates[2] + lane / 16},
                            columns.size()});
    return columns;
}

reference::Matrix GridTest::build_reference_matrix(const grid &g, int rows_per_sample)
{
    const reference::Columns columns = map_columns(g);
    const double cells_per_unit = std::ldexp(1, g.depth - 32);
    reference::Matrix rows;
    for (const sample &s : samples)
        for (int axis = -1; axis + 1 < rows_per_sample; axis++)
            rows.push_back(reference::compute_row(columns,
                                                  {cells_per_unit * s.position[0],
                                                   cells_per_unit * s.position[1],
                                                   cells_per_unit * s.position[2]},
                                                  axis, g.is_planar));
    return rows;
}

collocation GridTest::build_collocation(int rows_per_sample)
{
    collocation b = {fine.grid, sample_input.samples, sample_input.count, rows_per_sample,
                     options.operator_kind};
    device_build_operator(dev, &b);
    return b;
}

reference::Vector convert_to_double(const std::vector<float> &values)
{
    return {values.begin(), values.end()};
}

double compute_max_difference(const reference::Vector &expected, const std::vector<float> &values)
{
    double max_difference = expected.size() == values.size() ? 0 : INFINITY;
    for (size_t i = 0; i < values.size() && std::isfinite(max_difference); i++)
        max_difference = std::isnan(values[i])
                             ? INFINITY
                             : std::max(max_difference, std::abs(expected[i] - values[i]));
    return max_difference;
}

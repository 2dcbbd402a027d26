/* Compares each back end's primitives with the double-precision reference. */
#include "tests/support/grids.h"

#include <algorithm>
#include <numeric>

namespace
{

using Kernels = GridTest;

TEST(Basis, MatchesCoxDeBoorRecurrence)
{
    for (int step = 0; step < 64; step++) {
        const float t = static_cast<float>(step) / 64;
        for (int k = 0; k < 4; k++) {
            EXPECT_NEAR(evaluate_basis(k, t), reference::evaluate_bspline(t + 3.0 - k, false),
                        2e-7);
            EXPECT_NEAR(evaluate_basis_derivative(k, t),
                        reference::evaluate_bspline(t + 3.0 - k, true), 2e-7);
        }
    }
}

uint64_t compute_reference_morton_key(const point &p, int depth)
{
    uint64_t key = 0;
    for (int bit = 31; bit >= 32 - depth; bit--)
        for (int axis = 2; axis >= 0; axis--)
            key = 2 * key + ((p.position[axis] >> bit) & 1);
    return key;
}

/* In the larger clouds, one cell has enough points that several CPU threads sort it. */
TEST_P(Kernels, SortIsStableAndInMortonOrder)
{
    for (const auto &[depth, dense_cell_points] : std::vector<std::pair<int, size_t>>{
             {2, 1500}, {7, 1500}, {11, 1500}, {20, 1500}, {7, 34000}, {20, 34000}}) {
        std::vector<point> points;
        for (const double extent_fraction : {1.0, 0.05, 1e-5})
            for (const sample &s : make_random_samples(
                     extent_fraction < 0.01 ? dense_cell_points : 1500, extent_fraction, false))
                points.push_back({{s.position[0], s.position[1], s.position[2]},
                                  static_cast<uint32_t>(points.size())});
        std::vector<uint32_t> order(points.size());
        std::iota(order.begin(), order.end(), 0);
        const sorted_points sorted =
            sort_quantized_points(dev, upload(points), upload(order), points.size(), depth);

        std::sort(order.begin(), order.end(), [&, depth = depth](uint32_t a, uint32_t b) {
            return std::pair(compute_reference_morton_key(points[a], depth), a) <
                   std::pair(compute_reference_morton_key(points[b], depth), b);
        });
        EXPECT_EQ(download(sorted.colors, order.size()), order);
        const std::vector<point> downloaded = download(sorted.points, order.size());
        for (size_t i = 0; i < order.size(); i++)
            ASSERT_EQ(memcmp(&downloaded[i], &points[order[i]], sizeof(point)), 0);
    }
}

/* The largest array is over twice the size of the pinned buffer, for both upload and download. */
TEST_P(Kernels, ScanComputesExclusivePrefixSum)
{
    for (const size_t count : {0, 1, 100, 2500000}) {
        std::vector<uint32_t> values(count + 1), offsets(count + 1);
        for (size_t i = 0; i < count; i++) {
            values[i] = static_cast<uint32_t>(i % 7);
            offsets[i + 1] = offsets[i] + values[i];
        }
        uint32_t *scanned = upload(values);
        EXPECT_EQ(device_scan(dev, scanned, count), offsets.back());
        EXPECT_TRUE(download(scanned, count + 1) == offsets);
    }
}

TEST_P(Kernels, OperatorMatchesReference)
{
    for (int configuration = 0; configuration < 4; configuration++) {
        const bool planar = configuration & 1;
        const int rows_per_sample = configuration & 2 ? 4 : 1;
        build_grid(make_random_samples(configuration == 0 ? 2500 : 400, 1, planar), 4, planar);
        const reference::Matrix expected = build_reference_matrix(fine.grid, rows_per_sample);
        const size_t row_count = expected.size(),
                     column_count = get_active_column_count(&fine.grid);
        const std::vector<float> x = make_random_values(column_count),
                                 weights = make_random_values(row_count);
        collocation b = build_collocation(rows_per_sample);

        float *product = DEVICE_ALLOCATE(dev, float, row_count), *sums = upload(x),
              *normal_result = DEVICE_ALLOCATE_ZEROS(dev, float, column_count),
              *curvature = DEVICE_ALLOCATE(dev, float, 1);
        device_multiply(dev, &b, upload(x), product);
        device_add_transposed(dev, &b, upload(weights), sums);
        device_normal_product(dev, &b, upload(weights), upload(x), normal_result, 0.5F, curvature);
        device_free_operator(dev, &b);

        reference::Vector forward_product = reference::multiply(expected, convert_to_double(x));
        EXPECT_LT(compute_max_difference(forward_product, download(product, row_count)), 2e-6)
            << configuration;
        reference::Vector transposed_product =
            reference::multiply_transposed(expected, convert_to_double(weights), column_count);
        std::transform(transposed_product.begin(), transposed_product.end(), x.begin(),
                       transposed_product.begin(), std::plus<>());
        EXPECT_LT(compute_max_difference(transposed_product, download(sums, column_count)), 1e-5)
            << configuration;
        double expected_curvature = 0.5 * std::inner_product(x.begin(), x.end(), x.begin(), 0.0);
        for (size_t row = 0; row < row_count; row++)
            expected_curvature += weights[row] * forward_product[row] * forward_product[row];
        EXPECT_NEAR(download(curvature, 1)[0], expected_curvature,
                    1e-4 * std::abs(expected_curvature))
            << configuration;
        std::transform(forward_product.begin(), forward_product.end(), weights.begin(),
                       forward_product.begin(), std::multiplies<>());
        EXPECT_LT(compute_max_difference(
                      reference::multiply_transposed(expected, forward_product, column_count),
                      download(normal_result, column_count)),
                  1e-5)
            << configuration;
    }
}

TEST_P(Kernels, SubdivisionPreservesFunctionValues)
{
    for (const bool planar : {false, true}) {
        build_grid(make_random_samples(300, 1, planar), 4, planar);
        const std::vector<float> coarse_values =
            make_random_values(get_coefficient_count(&coarse.grid));
        const std::vector<float> fine_values =
            download(subdivide_values(dev, &coarse.grid, &fine.grid, upload(coarse_values), 1),
                     get_coefficient_count(&fine.grid));
        const reference::Vector values = reference::multiply(build_reference_matrix(fine.grid, 1),
                                                             convert_to_double(fine_values));
        EXPECT_LT(compute_max_difference(reference::multiply(build_reference_matrix(coarse.grid, 1),
                                                             convert_to_double(coarse_values)),
                                         {values.begin(), values.end()}),
                  1e-6);
    }
}

TEST_P(Kernels, SubdivisionPreservesColors)
{
    for (const bool planar : {false, true}) {
        build_grid(make_random_samples(300, 1, planar), 4, planar);
        std::vector<uint32_t> coarse_colors(get_coefficient_count(&coarse.grid));
        std::generate(coarse_colors.begin(), coarse_colors.end(), [&] { return random_() >> 2; });
        spline_channels coarse_channels = {nullptr, nullptr, upload(coarse_colors)};
        const std::vector<uint32_t> fine_colors =
            download(subdivide_channels(dev, &coarse.grid, &fine.grid, &coarse_channels).colors,
                     get_coefficient_count(&fine.grid));
        for (int shift = 0; shift < 3 * COLOR_COEFFICIENT_BITS; shift += COLOR_COEFFICIENT_BITS) {
            const auto extract_channel = [shift](const std::vector<uint32_t> &colors) {
                std::vector<float> intensities(colors.size());
                for (size_t i = 0; i < colors.size(); i++)
                    intensities[i] = static_cast<float>(colors[i] >> shift & MAX_COLOR_COEFFICIENT);
                return intensities;
            };
            const std::vector<float> rounded = extract_channel(fine_colors),
                                     exact =
                                         download(subdivide_values(
                                                      dev, &coarse.grid, &fine.grid,
                                                      upload(extract_channel(coarse_colors)), 1),
                                                  fine_colors.size());
            size_t mismatch_count = 0;
            for (size_t i = 0; i < fine_colors.size(); i++)
                mismatch_count += std::abs(rounded[i] - exact[i]) > 0.5F;
            EXPECT_EQ(mismatch_count, 0) << shift;
        }
    }
}

TEST(HostSort, MatchesStdSort)
{
    std::mt19937 random(1);
    for (const size_t count : {0, 1, 2, 3, 7, 17, 1000, 2048, 2049}) {
        std::vector<double> values(count + 1, -HUGE_VAL);
        for (size_t i = 0; i < count; i++)
            values[i] =
                std::ldexp(static_cast<double>(random() % 99) - 49, static_cast<int>(random() % 9));
        std::vector<double> expected = values;
        std::sort(expected.begin(), expected.end() - 1);
        sort_doubles(values.data(), count);
        EXPECT_EQ(values, expected) << count;
    }
}

TEST_P(Kernels, CornerValuesMatchReferenceSpline)
{
    for (const bool planar : {false, true}) {
        build_grid(make_random_samples(300, 1, planar), 4, planar);
        const std::vector<float> x = make_random_values(get_coefficient_count(&fine.grid));
        float *device_corners = DEVICE_ALLOCATE(dev, float, x.size());
        sample_corners(dev, &fine.grid, upload(x), EXACT_CORNER_WEIGHT, 1, device_corners);
        const std::vector<float> corners = download(device_corners, x.size());
        const reference::Columns columns = map_columns(fine.grid);
        reference::Matrix rows;
        std::vector<float> values;
        for (const sample &s : samples) {
            const std::array<int, 3> cell = {static_cast<int>(s.position[0] >> 28),
                                             static_cast<int>(s.position[1] >> 28),
                                             static_cast<int>(s.position[2] >> 28)};
            rows.push_back(reference::compute_row(
                columns, {1.0 * cell[0], 1.0 * cell[1], 1.0 * cell[2]}, -1, planar));
            values.push_back(corners[columns.at(cell)]);
        }
        EXPECT_LT(compute_max_difference(reference::multiply(rows, convert_to_double(x)), values),
                  1e-6);
    }
}

INSTANTIATE_FOR_VARIANTS(Kernels, get_all_variants());

} // namespace

/* Compares the iterative solver's limit on each back end with direct solutions. */
#include "tests/support/grids.h"

#include <algorithm>

namespace
{

class Solver : public GridTest
{
protected:
    std::vector<float> solve_iteratively(const solver_parameters &settings,
                                         const std::vector<float> &initial_guess)
    {
        collocation b = build_collocation(settings.is_paper_method ? 1 : 4);
        const solver_memory memory = allocate_solver_memory(dev, &b);
        const job test_job = {dev, &options};
        float *coefficients = upload(initial_guess);
        EXPECT_EQ(
            solve_correction(&test_job, &b, &settings, &memory, coefficients, &solve_statistics),
            IPIA_OK);
        device_free_operator(dev, &b);
        return download(coefficients, initial_guess.size());
    }

    /* Returns `initial_guess` plus the minimum-norm least-squares correction. */
    reference::Vector solve_directly(const solver_parameters &settings,
                                     const std::vector<float> &initial_guess)
    {
        const reference::Matrix b =
            build_reference_matrix(fine.grid, settings.is_paper_method ? 1 : 4);
        reference::Vector residual = reference::multiply(b, convert_to_double(initial_guess)),
                          weights(b.size());
        for (size_t i = 0; i < b.size(); i++) {
            const bool is_gradient_row = !settings.is_paper_method && i % 4 > 0;
            const float target = settings.is_paper_method ? samples[i].target[0]
                                 : is_gradient_row        ? samples[i / 4].target[i % 4 - 1]
                                                          : 0;
            residual[i] = target - residual[i];
            weights[i] = is_gradient_row ? settings.weights.gradient_weight : 1;
        }
        reference::Vector x = reference::solve_least_squares(
            b, weights, residual, settings.damping + 1e-9, initial_guess.size());
        std::transform(x.begin(), x.end(), initial_guess.begin(), x.begin(), std::plus<>());
        return x;
    }

    /* Builds a system with far fewer rows than coefficients, and two duplicate rows with different
     * targets. B has neither full row rank nor full column rank, and B C = b has no solution. */
    void build_rank_deficient_system(bool planar)
    {
        std::vector<sample> rows;
        for (const sample &s : make_random_samples(100, 1, planar)) {
            const auto is_near = [&](const sample &other) {
                return std::hypot(1.0 * s.position[0] - other.position[0],
                                  1.0 * s.position[1] - other.position[1],
                                  1.0 * s.position[2] - other.position[2]) < 0x1p30;
            };
            if (rows.size() < 12 && std::none_of(rows.begin(), rows.end(), is_near))
                rows.push_back(s);
        }
        for (size_t i = 0; i < 2; i++) {
            rows.push_back(rows[i]);
            rows.back().target[0] += 0.5F;
        }
        build_grid(rows, 2, planar);
    }

    solver_parameters make_paper_settings(int max_iterations)
    {
        options.tolerance = 1e-6;
        options.max_iterations = max_iterations;
        return get_paper_parameters(&options);
    }

    level_report solve_statistics{};
};

TEST_P(Solver, ConjugateGradientsConvergeToDampedSolution)
{
    solver_parameters settings = {false, {1, 0.3F, 0}, 0.05F};
    settings.tolerance = 1e-6;
    settings.max_iterations = 200;
    for (const bool planar : {false, true}) {
        build_grid(make_random_samples(40, 0.6, planar), 3, planar);
        const std::vector<float> initial_guess =
            make_random_values(get_active_column_count(&fine.grid));
        EXPECT_LT(compute_max_difference(solve_directly(settings, initial_guess),
                                         solve_iteratively(settings, initial_guess)),
                  2e-4);
        EXPECT_TRUE(solve_statistics.converged);
    }
}

TEST_P(Solver, FirstIpiaStepIsMuTimesTransposedTargets)
{
    build_grid(make_random_samples(50, 1, false), 3, false);
    const size_t column_count = get_active_column_count(&fine.grid);
    const reference::Matrix b = build_reference_matrix(fine.grid, 1);
    const reference::Vector column_sums =
        reference::multiply_transposed(b, reference::Vector(b.size(), 1), column_count);
    const double mu = 2 / *std::max_element(column_sums.begin(), column_sums.end());
    reference::Vector scaled_targets;
    for (const sample &s : samples)
        scaled_targets.push_back(mu * s.target[0]);
    EXPECT_LT(compute_max_difference(
                  reference::multiply_transposed(b, scaled_targets, column_count),
                  solve_iteratively(make_paper_settings(1), std::vector<float>(column_count))),
              1e-5);
    EXPECT_FALSE(solve_statistics.converged);
}

TEST_P(Solver, ZeroInitialGuessConvergesToPseudoInverseSolution)
{
    for (const bool planar : {true, false}) {
        build_rank_deficient_system(planar);
        const std::vector<float> zeros(get_active_column_count(&fine.grid));
        EXPECT_LT(compute_max_difference(solve_directly(make_paper_settings(5000), zeros),
                                         solve_iteratively(make_paper_settings(5000), zeros)),
                  2e-3);
        EXPECT_TRUE(solve_statistics.converged);
    }
}

TEST_P(Solver, PreservesNullSpaceComponentOfInitialGuess)
{
    for (const bool planar : {true, false}) {
        build_rank_deficient_system(planar);
        const std::vector<float> initial_guess =
            make_random_values(get_active_column_count(&fine.grid));
        const reference::Matrix b = build_reference_matrix(fine.grid, 1);
        const reference::Vector row_space_component = reference::solve_least_squares(
            b, reference::Vector(b.size(), 1),
            reference::multiply(b, convert_to_double(initial_guess)), 1e-9, initial_guess.size());
        reference::Vector expected =
            solve_directly(make_paper_settings(5000), std::vector<float>(initial_guess.size()));
        for (size_t i = 0; i < initial_guess.size(); i++)
            expected[i] += initial_guess[i] - row_space_component[i];
        EXPECT_LT(compute_max_difference(
                      expected, solve_iteratively(make_paper_settings(5000), initial_guess)),
                  2e-3);
    }
}

INSTANTIATE_FOR_VARIANTS(Solver, get_all_variants());

} // namespace

/* Tiled reconstruction of a scan that exceeds the memory budget matches in-memory reconstruction.
 */
#include "tests/emulation/emulation.h"
#include "tests/support/allocations.h"
#include "tests/support/backends.h"
#include "tests/support/distances.h"
#include "tests/support/files.h"
#include "tests/support/scanner.h"

#include <random>

namespace
{

constexpr uint64_t TEST_MEMORY_BUDGET = 32 << 20;

ipia_status reconstruct_ply_file(const TemporaryDirectory &directory, ipia_options options,
                                 ipia_context *context, char **report)
{
    const std::string input_path = directory / "in.ply", output_path = directory / "out.ply";
    const char *paths[] = {input_path.c_str(), output_path.c_str()};
    options.max_memory = TEST_MEMORY_BUDGET;
    return ipia_reconstruct_files(context, paths, 1, paths + 1, 1, &options, report);
}

Mesh reconstruct_tiled(const Cloud &cloud, ipia_options options = ipia_default_options(),
                       ipia_context *context = nullptr)
{
    const TemporaryDirectory directory;
    directory.write("in.ply", format_as_ply(cloud));
    std::string messages;
    collect_messages(options, messages);
    char *report = nullptr;
    throw_on_error(reconstruct_ply_file(directory, options, context, &report));
    Mesh mesh = read_ply_mesh(directory / "out.ply");
    mesh.report = report;
    mesh.messages = messages;
    ipia_report_free(report);
    EXPECT_GT(mesh.get_report_value("tiles"), 2);
    EXPECT_EQ(mesh.get_report_value("faces"), double(mesh.faces.size()));
    EXPECT_EQ(list_files(directory / "").size(), 2U);
    return mesh;
}

double compute_radial_error(Vec position)
{
    return length(position) - 1;
}

/* For an even `seed`, returns three spheres, the last small and distant. For an odd `seed`, returns
 * an aerial scan of boxes on the ground. */
Cloud make_random_scene(unsigned seed)
{
    std::mt19937 random(seed);
    const auto draw_uniform = [&](double min_value, double max_value) {
        return std::uniform_real_distribution<double>(min_value, max_value)(random);
    };
    Cloud cloud;
    BoxScene scene = {{{{-9, -9, -1}, {200, 200, 0}}}};
    for (int k = 0; k < 3; k++) {
        const double radius = k < 2 ? draw_uniform(0.8, 1) : 0.3;
        cloud.add(make_sphere(int(35000 * radius * radius))
                      .with_transform(radius, {k < 2 ? 3.0 * k : draw_uniform(15, 30),
                                               draw_uniform(-1, 1), draw_uniform(-1, 1)}));
        const Vec corner = {8 + 30.0 * k, draw_uniform(10, 60), 0};
        scene.boxes.push_back(
            {corner, corner + Vec{draw_uniform(9, 20), draw_uniform(9, 20), draw_uniform(4, 12)}});
    }
    if (seed % 2)
        cloud = scene.scan_from_above(100, 0.33).with_noise(0.02);
    const double angle = draw_uniform(0, 6);
    for (Vec &position : cloud.points)
        position = rotate_obliquely(position, angle);
    return shuffle_points(cloud.without_normals());
}

TEST(Tiles, ComponentsOrientationAndAreaMatchInMemoryResultSlow)
{
    for (unsigned seed = 0; seed < 4; seed++) {
        const Cloud cloud = make_random_scene(seed);
        const Mesh in_memory = reconstruct_mesh(cloud), tiled = reconstruct_tiled(cloud);

        EXPECT_EQ(tiled.get_report_value("parts"), in_memory.get_report_value("parts")) << seed;
        EXPECT_NEAR(tiled.compute_area() / in_memory.compute_area(), 1, 0.01) << seed;
        EXPECT_LT(length(tiled.compute_mean_normal() - in_memory.compute_mean_normal()), 0.01)
            << seed;
        EXPECT_EQ(in_memory.get_report_value("parts"), seed % 2 ? 1 : 3) << seed;
        if (seed % 2 == 0) {
            EXPECT_NEAR(tiled.compute_volume() / in_memory.compute_volume(), 1, 0.01) << seed;
        }
    }
}

class TileKernels : public BackendTest
{
};
INSTANTIATE_FOR_VARIANTS(TileKernels,
                         mark_slow_variants(get_main_variants(), SlowVariants::emulated));

TEST_P(TileKernels, SortsColoredPointsNearMemoryBudget)
{
    Cloud cloud = make_sphere(250000);
    cloud.colors.assign(3 * cloud.points.size(), 100);
    const TemporaryDirectory directory;
    directory.write("in.ply", format_as_ply(cloud));
    options.resolution = 8;
    ASSERT_EQ(reconstruct_ply_file(directory, options, context, nullptr), IPIA_OK)
        << ipia_last_error();
    EXPECT_EQ(read_ply_mesh(directory / "out.ply").describe_topology(),
              "1 part, 0 borders, genus 0");
}

TEST_P(TileKernels, StitchesOpenColoredScanWithoutNormals)
{
    Cloud cloud = make_sphere(40000)
                      .filter_points([](Vec position) { return position.z > -0.2; })
                      .without_normals();
    for (Vec position : cloud.points)
        for (double coordinate : {position.x, position.y, position.z})
            cloud.colors.push_back(uint8_t(128 + 100 * coordinate));
    if (options.operator_kind ==
        IPIA_OPERATOR_SPARSE) { /* the stored matrix B exceeds the budget */
        const TemporaryDirectory directory;
        directory.write("in.ply", format_as_ply(cloud));
        EXPECT_EQ(reconstruct_ply_file(directory, options, context, nullptr), IPIA_ERROR_MEMORY);
        EXPECT_PRED2(contains, ipia_last_error(), "a larger --max-memory, or --operator auto");
        options.operator_kind = IPIA_OPERATOR_AUTO;
    }
    const Mesh tiled = reconstruct_tiled(cloud, options, context),
               in_memory = reconstruct_mesh(cloud);
    EXPECT_EQ(tiled.describe_topology(), "1 part, 1 border, genus 0");
    EXPECT_EQ(tiled.messages, "");
    EXPECT_NEAR(tiled.compute_area(), in_memory.compute_area(), 0.002 * in_memory.compute_area());
    EXPECT_NEAR(tiled.get_report_value("area"), tiled.compute_area(), 1e-4);
    EXPECT_GT(tiled.compute_volume(), 0);
    EXPECT_LT(tiled.compute_max_abs(compute_radial_error),
              0.04 * in_memory.get_report_value("cell_size"));
    double max_color_error = 0;
    for (size_t v = 0; v < tiled.vertices.size(); v++)
        max_color_error = std::max(
            max_color_error, std::abs(tiled.colors[3 * v] - (128 + 100 * tiled.vertices[v].x)));
    EXPECT_LT(max_color_error, 4);
}

TEST(Tiles, StreamedTorusIsClosedAndMatchesInMemoryAccuracySlow)
{
    Cloud cloud = shuffle_points(make_torus(1700)).with_noise(0.001);
    cloud.add({500, 0, 0}, {1, 0, 0});
    const Mesh tiled = reconstruct_tiled(cloud), in_memory = reconstruct_mesh(cloud);
    EXPECT_EQ(tiled.describe_topology(), "1 part, 0 borders, genus 1");
    EXPECT_EQ(tiled.messages, in_memory.messages);
    EXPECT_PRED2(contains, tiled.messages, "1 isolated point");
    EXPECT_NEAR(tiled.get_report_value("cell_size") / in_memory.get_report_value("cell_size"), 1,
                0.02);
    EXPECT_NEAR(tiled.compute_volume(), in_memory.compute_volume(), 1e-4);
    EXPECT_LT(tiled.get_report_value("distance_95"),
              1.05 * in_memory.get_report_value("distance_95"));
}

TEST(Tiles, RandomCropsAndSimplificationsOfShellsDoNotSelfIntersectSlow)
{
    for (unsigned seed = 0; seed < 4; seed++) {
        std::mt19937 random(seed);
        std::uniform_real_distribution<double> unit(0, 1);
        Cloud shell = make_sphere(40000);
        shell.add(make_sphere(35000)
                      .with_transform(0.95 - 0.05 * unit(random), {0, 0, 0})
                      .with_flipped_normals());
        ipia_options options = ipia_default_options();
        options.surface = IPIA_SURFACE_CLOSED;
        const std::string crop = "-2,-2," + std::to_string(0.3 + unit(random) / 2) + ",2";
        options.crop = seed < 2 ? crop.c_str() : nullptr;
        if (seed % 2 == 0)
            options.max_faces = 600 + uint64_t(1000 * unit(random));
        else
            options.max_error = 0.05 + 0.1 * unit(random);
        const Mesh mesh = reconstruct_tiled(shell, options);
        EXPECT_PRED2(contains, mesh.describe_topology(), " 0 borders") << seed;
        EXPECT_FALSE(has_self_intersection(mesh)) << seed;
    }
}

TEST(Tiles, ComponentsAndOrientationAreConsistentAcrossSeams)
{
    Cloud cloud = make_sphere(50000);
    for (size_t i = 0; i < cloud.points.size(); i++)
        cloud.normals[i] = (cloud.points[i].z > 0.5 ? -1 : 1) * cloud.normals[i];
    cloud.add(make_sphere(5000).with_transform(0.3, {1.6, 0, 0}));
    const Mesh mesh = reconstruct_tiled(cloud);
    EXPECT_EQ(mesh.describe_topology(), "2 parts, 0 borders, genus 0");
    EXPECT_EQ(mesh.get_report_value("parts"), 2);
    EXPECT_PRED2(contains, mesh.messages, "their signs were repaired");
    EXPECT_NEAR(mesh.compute_volume(), 4 * M_PI / 3 * 1.027, 0.005);
}

TEST(Tiles, CapIsPlanarAcrossSeams)
{
    ipia_options options = ipia_default_options();
    options.surface = IPIA_SURFACE_CLOSED;
    const Mesh mesh = reconstruct_tiled(
        make_sphere(60000).filter_points([](Vec position) { return position.z > -0.5; }), options);
    EXPECT_EQ(mesh.describe_topology(), "1 part, 0 borders, genus 0");
    EXPECT_LT(mesh.compute_max_abs([](Vec position) { return std::min(position.z + 0.5, 0.0); }),
              0.03);
    EXPECT_NEAR(mesh.compute_area_if([](Vec, Vec normal) { return normal.z < -0.99; }), 0.75 * M_PI,
                0.15);
}

TEST(Tiles, GeneratesWallsUnderRoofsSlow)
{
    const BoxScene scene = {{{{-5, -5, -1}, {65, 65, 0}}, {{12, 14, -1}, {47, 44, 9}}}};
    const Cloud cloud = scene.scan_from_above(60, 0.2).without_normals();
    const Mesh tiled = reconstruct_tiled(cloud), in_memory = reconstruct_mesh(cloud);
    EXPECT_GT(tiled.get_report_value("wall_samples"), 0);
    EXPECT_GT(in_memory.compute_mean_normal().z, 0.5);
    EXPECT_NEAR(tiled.get_report_value("wall_samples") / in_memory.get_report_value("wall_samples"),
                1, 0.05);
    EXPECT_NEAR(tiled.compute_area() / in_memory.compute_area(), 1, 0.01);
    EXPECT_EQ(tiled.describe_topology(), in_memory.describe_topology());
}

TEST(Tiles, InfersViewpointAtOriginForScanInSensorFrameSlow)
{
    const BoxScene room = {{{{-3, -2, -1.5}, {4, 3, 1.5}}, {{2, 1, -1.5}, {3, 2, -0.5}}}};
    Cloud cloud;
    for (const Vec &direction : make_sphere(120000).points)
        room.cast_ray({0, 0, 0}, direction, 20, cloud);
    const Mesh mesh = reconstruct_tiled(cloud.with_noise(0.002).without_normals());
    EXPECT_PRED2(contains, mesh.report, "\"eyes\": [[0, 0, 0]]");
    EXPECT_LT(compute_backface_fraction(mesh, {0, 0, 0}), 0.01);
}

TEST(Tiles, HandlesManyDuplicatesOfOnePoint)
{
    Cloud cloud = make_sphere(40000);
    for (int copy = 0; copy < 700000; copy++)
        cloud.add({0.6, 0.8, 0}, {0.6, 0.8, 0});
    ipia_options options = ipia_default_options();
    options.cell_size = 0.015;
    options.uniform = 1;
    EXPECT_EQ(reconstruct_tiled(cloud, options).describe_topology(), "1 part, 0 borders, genus 0");
}

TEST(Tiles, SimplifiesAcrossSeams)
{
    ipia_options options = ipia_default_options();
    options.max_faces = 1000;
    const Mesh mesh = reconstruct_tiled(make_sphere(50000), options);
    EXPECT_EQ(mesh.describe_topology(), "1 part, 0 borders, genus 0");
    EXPECT_NEAR(double(mesh.faces.size()), 995, 5);
    EXPECT_LT(mesh.compute_max_abs(compute_radial_error), 0.01);
}

TEST(Tiles, MaxErrorHoldsAcrossSeamsSlow)
{
    ipia_options options = ipia_default_options();
    options.max_error = 0.005;
    const Mesh mesh = reconstruct_tiled(make_sphere(50000), options);
    EXPECT_EQ(mesh.describe_topology(), "1 part, 0 borders, genus 0");
    EXPECT_LT(mesh.faces.size(), 6000U);
    EXPECT_EQ(mesh.get_report_value("faces"), double(mesh.faces.size()));
    EXPECT_LT(mesh.compute_max_abs(compute_radial_error), 0.005);
    EXPECT_GT(mesh.compute_volume(), 4 * M_PI / 3 * std::pow(0.995, 3));
}

TEST(Tiles, FinalSimplificationFallsBackToCpuOnGpuFailureSlow)
{
#ifdef IPIA_EMULATED
    ipia_options options = ipia_default_options();
    options.max_faces = 1000;
    constexpr long unreached_launch = 1L << 40;
    const auto run_with_failing_launch = [&](long launch_number) {
        ipia_context *context = nullptr;
        emulation = {false, true, 0, false, launch_number};
        throw_on_error(context_open(ipia_cuda_backend(IPIA_VERSION), 0, &context));
        const Handle<ipia_context> context_owner(context, ipia_context_free);
        context->may_fall_back = true;
        return reconstruct_tiled(make_sphere(50000), options, context);
    };
    EXPECT_EQ(run_with_failing_launch(unreached_launch).messages, "");
    const Mesh mesh = run_with_failing_launch(
        unreached_launch - emulation.launches_until_failure); /* the last kernel launch */
    EXPECT_PRED2(contains, mesh.messages, "finishing on the CPU");
    EXPECT_EQ(mesh.describe_topology(), "1 part, 0 borders, genus 0");
    EXPECT_NEAR(double(mesh.faces.size()), 995, 5);
#else
    GTEST_SKIP() << "built without the CUDA toolkit";
#endif
}

TEST(Tiles, InMemoryPointLimitIsCappedForHugeBudget)
{
    memory_plan plan;
    throw_on_error(create_memory_plan(size_t{1} << 42, &plan));
    EXPECT_EQ(plan.max_untiled_points, MAX_POINTS);
}

TEST(Tiles, AllocationFailureOrCancellationPreservesOutputWithoutLeaksSlow)
{
    const TemporaryDirectory directory;
    directory.write("in.ply",
                    format_as_ply(make_sphere(30000)
                                      .filter_points([](Vec position) { return position.z > -0.2; })
                                      .without_normals()));
    ipia_options options = ipia_default_options();
    options.threads = 1;
    options.backend = IPIA_BACKEND_CPU;
    throw_on_error(reconstruct_ply_file(directory, options, nullptr, nullptr));
    const long initial_allocations = count_live_allocations();
    int failure_count = 0;
    for (long count = 3;; count += count / 2 + 1, failure_count++) {
        directory.write("out.ply", "earlier");
        fail_allocation_after(count, true);
        const ipia_status status = reconstruct_ply_file(directory, options, nullptr, nullptr);
        if (!stop_fault_injection())
            break;
        ASSERT_EQ(status, IPIA_ERROR_MEMORY) << count << ": " << ipia_last_error();
        ASSERT_EQ(count_live_allocations(), initial_allocations) << count;
        ASSERT_EQ(read_file_content(directory / "out.ply"), "earlier");
    }
    EXPECT_GT(failure_count, 15);
    directory.write("out.ply", "earlier");
    options.progress = [](void *, const char *, double fraction) { return int(fraction > 0.93); };
    EXPECT_EQ(reconstruct_ply_file(directory, options, nullptr, nullptr), IPIA_CANCELLED);
    EXPECT_EQ(count_live_allocations(), initial_allocations);
    EXPECT_EQ(read_file_content(directory / "out.ply"), "earlier");
}

} // namespace

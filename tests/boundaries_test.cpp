/* Trimming of open surfaces at their boundaries, free-space carving, and closing. */
#include "tests/support/backends.h"
#include "tests/support/scanner.h"

#include <algorithm>
#include <random>

namespace
{

using Boundaries = BackendTest;

double compute_terrain_height(Vec position)
{
    return 40 + 2 * std::sin(position.x / 6) * std::cos(position.y / 8);
}

Cloud make_terrain(double spacing)
{
    Cloud cloud = make_rectangle({100, 100, 0}, {30, 0, 0}, {0, 30, 0}, spacing);
    for (Vec &position : cloud.points)
        position.z = compute_terrain_height(position);
    return cloud.without_normals();
}

/* Reconstructs a room scanned from `scan_count` origins on a line, while a box moves in the
 * opposite direction. */
Mesh reconstruct_dynamic_scene(int scan_count, bool with_normals, ipia_context *context)
{
    Cloud merged;
    std::vector<std::pair<size_t, Vec>> scans;
    for (int k = 0; k < scan_count; k++) {
        const double fraction = k / (scan_count - 1.0), angular_step = scan_count > 32 ? 3.5 : 3;
        const Vec sensor = {1.5 + 5 * fraction, 1.5, 1.5},
                  box_corner = {6.5 - 5.5 * fraction, 3, 0.9};
        const BoxScene room = {
            {{{0, 0, 0}, {8, 5, 3}}, {box_corner, box_corner + Vec{0.6, 0.6, 0.8}}}};
        scans.emplace_back(merged.points.size(), sensor);
        merged.add(room.scan_from_tripod(sensor, angular_step, angular_step, 20));
    }
    const Handle<ipia_cloud> cloud =
        (with_normals ? merged : merged.without_normals()).create_handle();
    for (const auto &[first_point, sensor] : scans)
        throw_on_error(cloud_add_scan(cloud.get(), first_point, &sensor.x));
    ipia_mesh *result = nullptr;
    throw_on_error(ipia_reconstruct(context, cloud.get(), nullptr, &result));
    return copy_mesh(Handle<ipia_mesh>(result, ipia_mesh_free).get());
}

void expect_ghost_area_below(double max_area, const Mesh &mesh)
{
    const BoxScene walls = {{{{0, 0, 0}, {8, 5, 3}}}};
    /* The moving box sweeps 16 square meters. */
    EXPECT_LT(mesh.compute_area_if([&](Vec position, Vec /*normal*/) {
        return walls.compute_distance(position) > 0.3;
    }),
              max_area);
    EXPECT_NEAR(mesh.compute_area() / 158, 1, 0.05);
}

TEST_P(Boundaries, CarvingRemovesObjectThatMovesBetweenScans)
{
    expect_ghost_area_below(0.5, reconstruct_dynamic_scene(8, true, context));
}

TEST(Trimming, CarvingRemovesMostOfMovingObjectOnLongTrajectorySlow)
{
    expect_ghost_area_below(1.6, reconstruct_dynamic_scene(60, false, nullptr));
}

TEST_P(Boundaries, ClosedMeshStaysWithinPointBounds)
{
    const BoxScene scene = {
        {{{-9, -9, -1}, {9, 9, 0}}, {{2, -1, 0}, {3, 2, 2}}, {{-4, 2, 0}, {-2, 3, 1}}}};
    const Cloud cloud = scene.scan_from_tripod({0, 0, 1.5}, 2, 2, 5);
    options.surface = IPIA_SURFACE_CLOSED;
    const Mesh mesh = compute_mesh(cloud);
    EXPECT_PRED2(contains, mesh.describe_topology(), ", 0 borders");
    EXPECT_LT(mesh.compute_max_abs([](Vec position) {
        return std::max(std::abs(position.x), std::abs(position.y));
    }),
              5);
    EXPECT_LT(mesh.compute_max_abs([](Vec position) { return position.z - 1; }), 1.1);
}

TEST_P(Boundaries, DuplicatePointsDoNotChangeMesh)
{
    const Cloud original = make_terrain(0.4).with_noise(0.02);
    Cloud duplicated = original;
    duplicated.points.insert(duplicated.points.end(), original.points.begin(),
                             original.points.begin() + 3000);
    const Mesh mesh = compute_mesh(duplicated);
    EXPECT_TRUE(mesh.vertices == compute_mesh(original).vertices);
    EXPECT_PRED2(contains, mesh.messages, "exact copies");
}

INSTANTIATE_FOR_VARIANTS(Boundaries,
                         mark_slow_variants(get_main_variants(), SlowVariants::emulated));

TEST(HoleClosing, FilledHoleStaysNearBoundaryPlane)
{
    ipia_options options = ipia_default_options();
    options.surface = IPIA_SURFACE_OPEN;
    options.fill_holes = IPIA_FILL_ALL;
    const Mesh mesh = reconstruct_mesh(
        make_sphere(60000).filter_points([](Vec position) { return position.z > -0.6; }), options);
    EXPECT_EQ(mesh.describe_topology(), "1 part, 0 borders, genus 0");
    EXPECT_LT(mesh.compute_max_abs([](Vec position) { return std::min(position.z + 0.6, 0.0); }),
              0.1);
}

TEST(HoleClosing, OutlierBelowTerrainDoesNotLowerBase)
{
    ipia_options options = ipia_default_options();
    options.surface = IPIA_SURFACE_CLOSED;
    Cloud cloud = make_terrain(0.3);
    const double volume = reconstruct_mesh(cloud, options).compute_volume();
    cloud.points.push_back({115, 115, 30});
    EXPECT_GT(volume, 900 * 2);
    EXPECT_NEAR(reconstruct_mesh(cloud, options).compute_volume() / volume, 1, 0.02);
}

TEST(Trimming, GeneratesNoSurfaceBetweenWires)
{
    Cloud cloud = make_terrain(0.15);
    for (int k = 0; k < 3 * 200; k++) {
        const int wire = k / 200;
        const double t = k % 200 / 200.0;
        cloud.points.push_back({100 + 30 * t, 110 + 2 * wire + 6 * t, 52 - 6 * t * (1 - t)});
    }
    const Mesh mesh = reconstruct_mesh(cloud.with_noise(0.01));
    EXPECT_LT(mesh.compute_area_if([](Vec position, Vec /*normal*/) {
        return position.z > compute_terrain_height(position) + 0.5;
    }),
              10);
}

TEST(Trimming, LimitsSpuriousSurfaceAroundThinCylinders)
{
    Cloud cloud = make_rectangle({0, 0, 0}, {3, 0, 0}, {0, 3, 0}, 0.01).without_normals();
    std::mt19937 random(1);
    std::uniform_real_distribution<double> uniform;
    const int bar_count = 11, points_per_bar = 628; // 1 cm spacing, 1 cm radius
    for (int k = 0; k < bar_count * points_per_bar; k++) {
        const double angle = 2 * M_PI * uniform(random);
        cloud.points.push_back({0.5 + 0.2 * (k % bar_count) + 0.01 * std::cos(angle),
                                1.5 + 0.01 * std::sin(angle), uniform(random)});
    }
    const Mesh mesh = reconstruct_mesh(cloud.with_noise(0.001));
    const auto compute_relative_area = [&](double min_radius, double max_radius) {
        return mesh.compute_area_if([=](Vec position, Vec /*normal*/) {
            const double axis_distance =
                std::hypot(std::remainder(position.x - 0.5, 0.2), position.y - 1.5);
            return position.z > 0.05 && axis_distance > min_radius && axis_distance < max_radius;
        }) / (bar_count * points_per_bar * 1e-4);
    };
    EXPECT_NEAR(compute_relative_area(0, 0.02), 1, 0.1);
    EXPECT_LT(compute_relative_area(0.02, 9), 0.04);
}

TEST(Trimming, GeneratesNoWallsBelowOutlierCluster)
{
    Cloud cloud = make_terrain(0.2);
    std::mt19937 random(2);
    std::normal_distribution<double> gaussian;
    for (int k = 0; k < 2000; k++)
        cloud.points.push_back(
            {115 + 4 * gaussian(random), 115 + 4 * gaussian(random), 80 + 2 * gaussian(random)});
    const Mesh mesh = reconstruct_mesh(cloud);
    EXPECT_LT(mesh.compute_area_if(
                  [](Vec position, Vec /*normal*/) { return position.z > 45 && position.z < 70; }),
              1);
}

TEST(Trimming, CarvesDepthDiscontinuitiesOfSingleFrame)
{
    BoxScene scene = {{{{-9, -9, 3}, {9, 9, 4}}, {{-9, 0.6, 0}, {9, 2, 4}}}};
    for (int k = 0; k < 6; k++)
        scene.boxes.push_back(
            {{-0.9 + 0.3 * k, -0.6, 2 + 0.1 * k}, {-0.75 + 0.3 * k, 0.6, 2.1 + 0.1 * k}});
    Cloud frame;
    for (int row = -75; row < 75; row++)
        for (int column = -100; column < 100; column++)
            scene.cast_ray({0, 0, 0}, {(column + 0.5) / 150, (row + 0.5) / 150, 1}, 9, frame);
    const Mesh mesh = reconstruct_mesh(shuffle_points(frame.without_normals()));
    EXPECT_PRED2(contains, mesh.report, "\"eyes\": [[0, 0, 0]]");
    EXPECT_LT(compute_backface_fraction(mesh, {0, 0, 0}), 0.01);
    EXPECT_LT(mesh.compute_area_if([&](Vec position, Vec /*normal*/) {
        return scene.compute_distance(position) > 0.04;
    }),
              0.01 * mesh.compute_area());
}

TEST(Refinement, ConfidenceAttributeDoesNotChangeVertices)
{
    ipia_options options = ipia_default_options();
    options.cell_size = 0.015;
    const Mesh expected = reconstruct_mesh(make_torus(60), options);
    options.attributes |= IPIA_VERTEX_CONFIDENCE;
    EXPECT_TRUE(reconstruct_mesh(make_torus(60), options).vertices == expected.vertices);
}

TEST(Refinement, SmoothsNoisyRegionOfLowNoiseScan)
{
    Cloud cloud = make_terrain(0.1);
    std::mt19937 random(1);
    const auto is_road = [](Vec position, Vec /*normal*/) {
        return std::abs(position.x - 115) < 3;
    };
    for (Vec &position : cloud.points)
        position.z +=
            std::normal_distribution<double>(0, is_road(position, position) ? 0.15 : 0.015)(random);
    ipia_options options = ipia_default_options();
    const double viewpoint[3] = {115, 115, 100};
    options.viewpoint = viewpoint;
    EXPECT_NEAR(reconstruct_mesh(cloud, options).compute_area_if(is_road) / 184, 1, 0.08);
}

TEST(Refinement, TwoSidedWallIsNotMergedAsMisregistration)
{
    /* A room without a ceiling, whose walls are six point spacings thick. */
    Cloud house =
        make_rectangle({-2, -2, 0}, {10, 0, 0}, {0, 9, 0}, 0.05).filter_points([](Vec position) {
            return std::abs(std::max(std::abs(position.x - 3) - 2.85,
                                     std::abs(position.y - 2.5) - 2.35)) > 0.15;
        });
    const auto is_wall = [](Vec position) { return position.z > 0 && position.z < 3; };
    house.add(make_box({6, 5, 3}, 0.05).filter_points(is_wall));
    house.add(
        make_box({5.4, 4.4, 3}, 0.05).with_transform(1, {0.3, 0.3, 0}).filter_points(is_wall));
    house.add(make_rectangle({0, 0, 3}, {6, 0, 0}, {0, 5, 0}, 0.05).filter_points([](Vec position) {
        return std::abs(position.x - 3) > 2.7 || std::abs(position.y - 2.5) > 2.2;
    }));
    const Mesh mesh = reconstruct_mesh(house.with_noise(0.005).without_normals());
    EXPECT_EQ(mesh.messages.find("layers"), std::string::npos);
    EXPECT_NEAR(mesh.compute_area_if([](Vec position, Vec /*normal*/) {
        return position.z > 0.5 && position.z < 2.5;
    }),
                2 * (22 + 19.6), 3);
}

} // namespace

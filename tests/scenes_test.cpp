/* Reconstruction of simulated scans of rooms, streets and terrain with the default options. */
#include "tests/support/backends.h"
#include "tests/support/scanner.h"

#include <algorithm>

namespace
{

const Vec tripod_position = {3, 2, 1.5};

/* Returns a scene with the ground, a box beside the scanner, and two detached walls. */
BoxScene make_outdoor_scene()
{
    return {{{{-20, -20, -1}, {26, 24, 0}},
             {{4.5, 1.5, 0}, {5.1, 2.3, 0.6}},
             {{-6, -3, 1}, {-5, 6, 4}},
             {{0, 11, 1}, {8, 12, 5}}}};
}

TEST(Scenes, OrientsTowardScannerForAnyPointOrderAndRotationSlow)
{
    const Cloud scan =
        make_outdoor_scene().scan_from_tripod(tripod_position, 1, 0.7, 15).without_normals();
    for (const double angle : {0.0, 1.0}) {
        Cloud cloud = scan;
        for (Vec &position : cloud.points)
            position = rotate_obliquely(position, angle);
        const Mesh mesh = reconstruct_mesh(cloud);
        EXPECT_PRED2(contains, mesh.report, "\"surface\": \"open\"");
        EXPECT_LT(compute_backface_fraction(mesh, rotate_obliquely(tripod_position, angle)), 0.02)
            << angle;
        EXPECT_EQ(mesh.messages, "");
        /* After shuffling, only the point density indicates the scanner position. */
        EXPECT_LT(compute_backface_fraction(reconstruct_mesh(shuffle_points(cloud)),
                                            rotate_obliquely(tripod_position, angle)),
                  0.05)
            << angle;
    }
}

TEST(Scenes, FlatGroundIsNotOrientedTowardMirroredViewpoint)
{
    BoxScene scene = make_outdoor_scene();
    for (const size_t box_count : {3, 1}) {
        scene.boxes.resize(box_count);
        Cloud cloud = scene.scan_from_tripod(tripod_position, 1, 0.7, 12).without_normals();
        for (Vec &position : cloud.points)
            position = rotate_obliquely(position, 0.3);
        const Mesh mesh = reconstruct_mesh(cloud);
        EXPECT_LT(compute_backface_fraction(mesh, rotate_obliquely(tripod_position, 0.3)), 0.005)
            << box_count;
    }
}

TEST(Scenes, SpansScanLineGapsButNotAreaUnderScanner)
{
    const BoxScene scene = make_outdoor_scene();
    const Mesh mesh = reconstruct_mesh(
        scene.scan_from_tripod(tripod_position, 0.5, 2, 15).with_noise(0.002).without_normals());
    const auto compute_ground_area = [&](double min_range, double max_range) {
        return mesh.compute_area_if([&](Vec position, Vec /*normal*/) {
            const double range =
                std::hypot(position.x - tripod_position.x, position.y - tripod_position.y);
            return std::abs(position.z) < 0.02 && position.x < tripod_position.x &&
                   range > min_range && range < max_range;
        });
    };
    EXPECT_NEAR(compute_ground_area(1.5, 7) / (M_PI / 2 * (7 * 7 - 1.5 * 1.5)), 1,
                0.05); /* lines 1 m apart */
    EXPECT_EQ(compute_ground_area(0, 0.7), 0);
    EXPECT_LT(mesh.compute_area_if([&](Vec position, Vec /*normal*/) {
        return scene.compute_distance(position) > 0.1;
    }),
              0.04 * mesh.compute_area());
}

TEST(Scenes, KeepsStairTreadsScannedAtGrazingAngleSlow)
{
    BoxScene scene = {{{{-4, -5, -1}, {10, 9, 0}}, {{-4, 8.5, 0}, {10, 9, 3}}}};
    for (int step = 1; step <= 4; step++)
        scene.boxes.push_back({{0, 8.5 - 0.4 * step, 0}, {3, 8.5, 1 - 0.2 * step}});
    const Mesh mesh = reconstruct_mesh(
        scene.scan_from_tripod({3, 2, 2.2}, 0.25, 0.2, 12).with_noise(0.002).without_normals());
    const double tread_area = mesh.compute_area_if([&](Vec position, Vec normal) {
        return normal.z > 0.9 && position.z > 0.1 && scene.compute_distance(position) < 0.015;
    });
    EXPECT_GT(tread_area, 0.55 * 3 * 1.6); /* their edges are rounded */
}

TEST(Scenes, AdaptiveRefinementReducesFaceCountOnFlatWallsSlow)
{
    const BoxScene room = {{{{0, 0, 0}, {7, 5, 3}}}};
    const Cloud cloud =
        room.scan_from_tripod(tripod_position, 0.8, 0.8, 20).with_noise(0.001).without_normals();
    ipia_options options = ipia_default_options();
    EXPECT_LT(compute_backface_fraction(reconstruct_mesh(cloud), tripod_position), 0.001);
    options.cell_size = 0.03;
    const Mesh adaptive = reconstruct_mesh(cloud, options);
    options.uniform = 1;
    const Mesh uniform = reconstruct_mesh(cloud, options);
    EXPECT_LT(3 * adaptive.faces.size(), 2 * uniform.faces.size());
    EXPECT_NEAR(adaptive.compute_area() / uniform.compute_area(), 1, 0.02);
    EXPECT_NEAR(static_cast<double>(uniform.faces.size()) * std::pow(options.cell_size, 2) /
                    uniform.compute_area(),
                2, 0.4);
}

TEST(Scenes, PointCountBoundsFaceCountAtTinyCellSize)
{
    ipia_options options = ipia_default_options();
    options.cell_size = 0.0005; /* the ground spans 10^9 cells */
    const Cloud cloud = make_outdoor_scene().scan_from_tripod(tripod_position, 1.5, 1.5, 15);
    EXPECT_LT(reconstruct_mesh(cloud, options).faces.size(), 20 * cloud.points.size());
}

TEST(Scenes, PreservesColorDetailOnFlatWall)
{
    Cloud wall = make_rectangle({0, 0, 0}, {2, 0, 0}, {0, 2, 0}, 0.01);
    const auto is_in_disk = [](Vec position, double margin) {
        return length(position - Vec{1.3, 0.7, 0}) < 0.08 + margin;
    };
    for (const Vec &position : wall.points)
        wall.colors.insert(wall.colors.end(),
                           {static_cast<uint8_t>(is_in_disk(position, 0) ? 250 : 10), 0, 0});
    const Mesh mesh = reconstruct_mesh(wall);
    int disk_vertex_count = 0;
    for (size_t v = 0; v < mesh.vertices.size(); v++) {
        disk_vertex_count += is_in_disk(mesh.vertices[v], -0.03);
        if (is_in_disk(mesh.vertices[v], -0.03) == is_in_disk(mesh.vertices[v], 0.03)) {
            ASSERT_NEAR(mesh.colors[3 * v], is_in_disk(mesh.vertices[v], 0) ? 250 : 10, 25);
        }
    }
    EXPECT_GT(disk_vertex_count, 10);
    EXPECT_LT(mesh.faces.size(), wall.points.size());
}

TEST(Scenes, TunnelEndsStayOpen)
{
    const Cloud tube = revolve_profile({{1, 0, 0}, {1, 0, 30}}, 0.1);
    EXPECT_EQ(reconstruct_mesh(tube.without_normals()).describe_topology(),
              "1 part, 2 borders, genus 0");
}

TEST(Scenes, ConcaveTerrainIsOrientedUpward)
{
    Cloud terrain = make_rectangle({-20, -20, 0}, {40, 0, 0}, {0, 40, 0}, 0.4).without_normals();
    for (Vec &position : terrain.points)
        position.z = 300 - 6 * std::exp(-(position.x * position.x + position.y * position.y) / 80);
    EXPECT_GT(reconstruct_mesh(terrain).compute_mean_normal().z, 0.9);
}

using SceneKernels = BackendTest;

TEST_P(SceneKernels, GeneratesWallsUnderRoofButNotUnderBridge)
{
    const BoxScene scene = {{{{-9, -9, -1}, {50, 50, 0}}, {{6, 8, 0}, {18, 20, 9}}}};
    Cloud cloud = scene.scan_from_above(40, 0.5);
    cloud.add(make_rectangle({28, 4, 8}, {6, 0, 0}, {0, 30, 0},
                             0.5)); /* a bridge, with ground points below it */
    options.attributes = IPIA_VERTEX_CONFIDENCE;
    const Mesh mesh = compute_mesh(cloud.with_noise(0.01));
    const auto is_mid_height = [](Vec position) { return position.z > 2.5 && position.z < 6.5; };
    EXPECT_NEAR(mesh.compute_area_if([&](Vec position, Vec normal) {
        return is_mid_height(position) && scene.compute_distance(position) < 0.5 &&
               dot(normal, position - Vec{12, 14, position.z}) > 0;
    }),
                4 * 48, 30); /* the corners are rounded */
    EXPECT_EQ(mesh.compute_area_if([&](Vec position, Vec /*normal*/) {
        return is_mid_height(position) && position.x > 24;
    }),
              0);
    for (size_t v = 0; v < mesh.vertices.size(); v++)
        ASSERT_TRUE(!is_mid_height(mesh.vertices[v]) || mesh.confidence[v] < 0.05F);
}

TEST_P(SceneKernels, SurfaceMatchesCpuBackend)
{
    const Cloud cloud = make_outdoor_scene()
                            .scan_from_tripod(tripod_position, 2.5, 2, 12)
                            .with_noise(0.002)
                            .without_normals();
    const Mesh mesh = compute_mesh(cloud);
    ipia_options cpu_options = ipia_default_options();
    cpu_options.backend = IPIA_BACKEND_CPU;
    cpu_options.threads = 3;
    const Mesh expected = reconstruct_mesh(cloud, cpu_options);
    EXPECT_NEAR(mesh.compute_area() / expected.compute_area(), 1, 1e-3);
    EXPECT_LT(length(mesh.compute_mean_normal() - expected.compute_mean_normal()), 1e-3);
    cpu_options.threads = 1;
    EXPECT_TRUE(reconstruct_mesh(cloud, cpu_options).vertices == expected.vertices);
}

INSTANTIATE_FOR_VARIANTS(SceneKernels,
                         mark_slow_variants(get_main_variants(), SlowVariants::reversed));

} // namespace

/* Reconstruction of difficult shapes with the default options. */
#include "tests/support/backends.h"

#include <algorithm>
#include <random>

namespace
{

using Shapes = BackendTest;

const char *const sphere_topology = "1 part, 0 borders, genus 0", *const disk_topology =
                                                                      "1 part, 1 border, genus 0";

double compute_sphere_distance(Vec position)
{
    return length(position) - 1;
}

Cloud make_plate()
{
    return make_rectangle({-1, -1, 0}, {2, 0, 0}, {0, 2, 0}, 0.04);
}

Cloud make_hemisphere()
{
    return make_sphere(4000).filter_points([](Vec position) { return position.z > 0; });
}

Cloud make_open_box()
{
    return make_box({1, 1, 1}, 0.04).filter_points([](Vec position) { return position.z < 1; });
}

void expect_sphere(const Mesh &mesh, double tolerance)
{
    EXPECT_EQ(mesh.describe_topology(), sphere_topology);
    EXPECT_LT(mesh.compute_max_abs(compute_sphere_distance), tolerance);
    EXPECT_NEAR(mesh.compute_volume(), 4 * M_PI / 3, 4 * M_PI * tolerance);
    EXPECT_PRED2(contains, mesh.report, "\"surface\": \"closed\"");
}

TEST_P(Shapes, ReconstructsPlaneWithAndWithoutNormals)
{
    for (const Cloud &cloud : {make_plate(), make_plate().without_normals()}) {
        const Mesh mesh = compute_mesh(cloud);
        EXPECT_EQ(mesh.describe_topology(), disk_topology);
        EXPECT_LT(mesh.compute_max_abs([](Vec position) { return position.z; }), 0.004);
        EXPECT_NEAR(mesh.compute_area(), 4, 0.2);
        EXPECT_GT(mesh.compute_mean_normal().z, 0.999);
        EXPECT_PRED2(contains, mesh.report, "\"surface\": \"open\"");
    }
}

TEST_P(Shapes, PreservesLargeHoleInPlane)
{
    const Mesh mesh = compute_mesh(
        make_plate().filter_points([](Vec position) { return length(position) > 0.4; }));
    EXPECT_EQ(mesh.describe_topology(), "1 part, 2 borders, genus 0");
    EXPECT_NEAR(1 / mesh.compute_max_abs([](Vec position) { return 1 / length(position); }), 0.4,
                0.05);
    EXPECT_LT(mesh.compute_max_abs([](Vec position) { return position.z; }), 0.004);
}

TEST_P(Shapes, TrimsHemisphereAtBoundary)
{
    for (const Cloud &cloud : {make_hemisphere(), make_hemisphere().without_normals()}) {
        const Mesh mesh = compute_mesh(cloud);
        EXPECT_EQ(mesh.describe_topology(), disk_topology);
        EXPECT_LT(mesh.compute_max_abs(compute_sphere_distance), 0.01);
        EXPECT_LT(mesh.compute_max_abs([](Vec position) { return std::min(position.z, 0.0); }),
                  0.06);
        EXPECT_NEAR(mesh.compute_area(), 2 * M_PI, 0.25);
        EXPECT_NEAR(mesh.compute_mean_normal().z, 0.5, 0.03);
    }
}

TEST_P(Shapes, FiveSidedBoxStaysOpen)
{
    const Mesh mesh = compute_mesh(make_open_box());
    EXPECT_EQ(mesh.describe_topology(), disk_topology);
    EXPECT_NEAR(mesh.compute_area(), 5, 0.25);
    EXPECT_LT(mesh.compute_max_abs([](Vec position) {
        return std::min({std::abs(position.x), std::abs(position.x - 1), std::abs(position.y),
                         std::abs(position.y - 1), std::abs(position.z)});
    }),
              0.02);
}

TEST_P(Shapes, PreservesBothSidesOfThinWalledCup)
{
    const double inner_radius = 0.46, base_thickness = 0.04;
    const Cloud cup = revolve_profile({{0, 0, 0},
                                       {0.5, 0, 0},
                                       {0.5, 0, 0.6},
                                       {inner_radius, 0, 0.6},
                                       {inner_radius, 0, base_thickness},
                                       {0, 0, base_thickness}},
                                      0.018);
    const Mesh mesh = compute_mesh(cup);
    EXPECT_EQ(mesh.describe_topology(), sphere_topology);
    EXPECT_NEAR(mesh.compute_volume() /
                    (M_PI * (0.25 * 0.6 - inner_radius * inner_radius * (0.6 - base_thickness))),
                1, 0.05);
}

TEST_P(Shapes, DisjointSpheresGiveTwoComponents)
{
    Cloud combined = make_sphere(3000);
    combined.add(make_sphere(300).with_transform(0.3, {2, 0, 0}));
    for (const Cloud &cloud : {combined, combined.without_normals()}) {
        const Mesh mesh = compute_mesh(cloud);
        EXPECT_EQ(mesh.describe_topology(), "2 parts, 0 borders, genus 0");
        EXPECT_LT(mesh.compute_max_abs([](Vec position) {
            return position.x < 1.4 ? compute_sphere_distance(position)
                                    : length(position - Vec{2, 0, 0}) - 0.3;
        }),
                  0.01);
        EXPECT_NEAR(mesh.compute_volume(), 4 * M_PI / 3 * 1.027, 0.03);
    }
}

TEST_P(Shapes, PreservesSparseObjectNearDenseObject)
{
    Cloud combined = make_sphere(100000);
    combined.add(make_sphere(600).with_transform(0.5, {2, 0.3, 0.2}));
    options.resolution = 60;
    const Mesh mesh = compute_mesh(combined);
    EXPECT_EQ(mesh.describe_topology(), "2 parts, 0 borders, genus 0");
    EXPECT_NEAR(mesh.compute_volume(), 4 * M_PI / 3 * 1.125, 0.05);
}

TEST_P(Shapes, PreservesOverhangOfSphereOnPlane)
{
    Cloud scene = make_plate().with_transform(0.8, {0, 0, 0}).filter_points([](Vec position) {
        return length(position) > 0.13;
    });
    scene.add(make_sphere(1100).with_transform(0.3, {0, 0, 0.27}).filter_points([](Vec position) {
        return position.z > 0;
    }));
    options.attributes = IPIA_VERTEX_NORMALS;
    const Mesh mesh = compute_mesh(scene.without_normals());
    /* The sphere may separate from the plane at the crease, which is narrower than the point
     * spacing. */
    EXPECT_LE(mesh.get_report_value("parts"), 2);
    EXPECT_PRED2(contains, mesh.describe_topology(), "genus 0");
    EXPECT_LT(mesh.compute_max_abs([](Vec position) {
        return std::min(std::abs(position.z), std::abs(length(position - Vec{0, 0, 0.27}) - 0.3));
    }),
              0.02);
    for (size_t v = 0; v < mesh.vertices.size(); v++) {
        const Vec position = mesh.vertices[v];
        if (position.z > 0.15 || length(position) > 0.35) {
            ASSERT_NEAR(mesh.normals[3 * v + 2], position.z > 0.15 ? (position.z - 0.27) / 0.3 : 1,
                        0.3);
        }
    }
}

TEST_P(Shapes, ReconstructsSphereFrom1000Points)
{
    expect_sphere(compute_mesh(make_sphere(1000)), 0.005);
    expect_sphere(compute_mesh(make_sphere(1000).without_normals()), 0.01);
}

TEST_P(Shapes, ReconstructsSphereWithManyDuplicatesOfOnePoint)
{
    Cloud cloud = make_sphere(1000);
    for (int i = 0; i < 100000; i++)
        cloud.add(cloud.points[400], cloud.normals[400]);
    expect_sphere(compute_mesh(cloud), 0.01);
}

TEST_P(Shapes, DropsDistantOutlier)
{
    Cloud cloud = make_sphere(1000);
    cloud.add({1e9, -3e8, 5}, {0, 0, 1});
    const Mesh mesh = compute_mesh(cloud);
    expect_sphere(mesh, 0.005);
    EXPECT_PRED2(contains, mesh.messages, "1 isolated point");
}

TEST_P(Shapes, ReconstructsNoisySphereWithOutliers)
{
    Cloud cloud = make_sphere(8000).with_noise(0.01);
    cloud.add(make_sphere(80).with_transform(0.1, {0, 0, 0}).with_noise(0.6));
    const Mesh mesh = compute_mesh(cloud);
    expect_sphere(mesh, 0.02);
    EXPECT_NEAR(mesh.get_report_value("noise"), 0.01, 0.003);
}

TEST_P(Shapes, ClosedModeIsAlwaysWatertight)
{
    options.surface = IPIA_SURFACE_CLOSED;
    options.resolution = 32;
    for (const Cloud &cloud :
         {make_plate(), make_hemisphere(), make_open_box(),
          make_hemisphere().with_flipped_normals(), make_sphere(3000).with_noise(0.3)})
        EXPECT_PRED2(contains, compute_mesh(cloud).describe_topology(), ", 0 borders");
}

TEST_P(Shapes, OpenModeKeepsHoleThatAutoModeFills)
{
    const Cloud cloud =
        make_sphere(4000).filter_points([](Vec position) { return position.z < 0.94; });
    expect_sphere(compute_mesh(cloud), 0.06);
    options.surface = IPIA_SURFACE_OPEN;
    EXPECT_EQ(compute_mesh(cloud).describe_topology(), disk_topology);
}

TEST_P(Shapes, FlipsInwardNormalsOfObjectButNotOfRoom)
{
    const Mesh object = compute_mesh(make_sphere(1000).with_flipped_normals());
    expect_sphere(object, 0.005);
    EXPECT_PRED2(contains, object.messages, "face out");

    const Mesh room = compute_mesh(make_box({4, 3, 2}, 0.12).with_flipped_normals());
    EXPECT_EQ(room.describe_topology(), sphere_topology);
    EXPECT_NEAR(room.compute_volume(), -24, 0.3);
    EXPECT_PRED2(contains, room.messages, "its volume is negative");
}

TEST_P(Shapes, UniformlySampledBoxWithoutNormalsFacesOutward)
{
    EXPECT_NEAR(compute_mesh(make_box({1, 1, 1}, 0.05).without_normals()).compute_volume(), 1,
                0.03);
    EXPECT_NEAR(compute_mesh(make_box({4, 3, 2}, 0.12).without_normals()).compute_volume(), 24,
                0.7);

    const Cloud bottomless_box =
        make_box({4, 3, 2}, 0.12).filter_points([](Vec position) { return position.z > 0; });
    EXPECT_GT(compute_mesh(bottomless_box.without_normals()).compute_mean_normal().z, 0.2);
}

TEST_P(Shapes, ViewpointDeterminesOrientation)
{
    const double viewpoint_below[3] = {0, 0, -5}, center[3] = {0, 0, 0};
    options.viewpoint = viewpoint_below;
    EXPECT_LT(compute_mesh(make_plate().without_normals()).compute_mean_normal().z, -0.999);
    options.viewpoint = center;
    EXPECT_NEAR(compute_mesh(make_sphere(1000).without_normals()).compute_volume(), -4 * M_PI / 3,
                0.1);
}

TEST_P(Shapes, NormalsAreNormalizedSkippedOrEstimated)
{
    Cloud cloud = make_sphere(1000);
    for (size_t i = 0; i < cloud.normals.size(); i++)
        cloud.normals[i] = (i % 200 ? std::pow(10, static_cast<double>(i % 9) - 4)
                            : i     ? 0
                                    : NAN) *
                           cloud.normals[i];
    const Mesh repaired = compute_mesh(cloud);
    expect_sphere(repaired, 0.01);
    EXPECT_PRED2(contains, repaired.messages, "skipped 5 points");

    cloud.normals.assign(1000, {0, 0, 0});
    const Mesh estimated = compute_mesh(cloud);
    expect_sphere(estimated, 0.01);
    EXPECT_PRED2(contains, estimated.report, "\"normals_estimated\": true");
}

TEST_P(Shapes, VerticesHaveColorNormalAndConfidence)
{
    Cloud cloud = make_sphere(4000).filter_points([](Vec position) { return position.z < 0.9; });
    for (const Vec &position : cloud.points)
        cloud.colors.insert(cloud.colors.end(),
                            {static_cast<uint8_t>(128 + 100 * position.x), 30, 250});
    options.attributes |= IPIA_VERTEX_NORMALS | IPIA_VERTEX_CONFIDENCE;
    const Mesh mesh = compute_mesh(cloud);
    ASSERT_EQ(mesh.describe_topology(), sphere_topology);
    for (size_t v = 0; v < mesh.vertices.size(); v++) {
        const Vec position = mesh.vertices[v];
        ASSERT_TRUE(std::hypot(position.x, position.y) > 0.2 || position.z < 0 ||
                    mesh.confidence[v] < 0.1);
        if (position.z > 0.8)
            continue;
        ASSERT_GT(mesh.confidence[v], 0.8);
        ASSERT_NEAR(mesh.colors[3 * v], 128 + 100 * position.x, 4);
        ASSERT_NEAR(mesh.colors[3 * v + 2], 250, 1);
        ASSERT_GT(
            dot(position, {mesh.normals[3 * v], mesh.normals[3 * v + 1], mesh.normals[3 * v + 2]}),
            0.99);
    }
}

TEST_P(Shapes, MeshIsInvariantToScaleAndTranslation)
{
    const Cloud cloud = make_sphere(1000);
    const Mesh expected = compute_mesh(cloud);
    for (const double scale : {1e-6, 1.0, 1e6}) {
        const Vec translation = scale * Vec{665187.5, 5648349.9, 241.7};
        const Mesh mesh = compute_mesh(cloud.with_transform(scale, translation));
        ASSERT_TRUE(mesh.faces == expected.faces) << scale;
        for (size_t v = 0; v < mesh.vertices.size(); v++)
            ASSERT_LT(length(1 / scale * (mesh.vertices[v] - translation) - expected.vertices[v]),
                      1e-4);
    }
}

INSTANTIATE_FOR_VARIANTS(Shapes, mark_slow_variants(get_main_variants(), SlowVariants::emulated));

TEST(Outliers, FivePercentAddNoSpuriousSurface)
{
    Cloud cloud = make_torus(1000).with_noise(0.003);
    std::mt19937 random(2);
    const auto draw_coordinate = [&] {
        return std::uniform_real_distribution<double>(-1.4, 1.4)(random);
    };
    for (int i = 0; i < 5000; i++)
        cloud.add({draw_coordinate(), draw_coordinate(), draw_coordinate() / 2},
                  {draw_coordinate(), draw_coordinate(), draw_coordinate()});
    const Mesh mesh = reconstruct_mesh(cloud);
    EXPECT_EQ(mesh.describe_topology(), "1 part, 0 borders, genus 1");
    EXPECT_LT(mesh.compute_max_abs(compute_torus_distance), 0.03);
}

TEST(DepthImage, QuantizedPlaneIsReconstructedFlat)
{
    const auto compute_depth_error = [](Vec position) { return position.z - 3 - 0.3 * position.x; };
    Cloud wall;
    for (int row = -60; row < 60; row++) {
        for (int column = -120; column < 120; column++) {
            const Vec ray = {column / 500.0, row / 500.0, 1};
            wall.points.push_back(500 / std::round(500 * (1 - 0.3 * ray.x) / 3) * ray);
        }
    }
    const Handle<ipia_cloud> image = wall.create_handle();
    const double sensor[3] = {0, 0, 0};
    throw_on_error(cloud_add_scan(image.get(), 0, sensor));
    ipia_mesh *result = nullptr;
    throw_on_error(ipia_reconstruct(nullptr, image.get(), nullptr, &result));
    const Mesh mesh = copy_mesh(Handle<ipia_mesh>(result, ipia_mesh_free).get());
    EXPECT_EQ(mesh.describe_topology(), disk_topology);
    EXPECT_LT(mesh.compute_mean_normal().z, -0.95);
    EXPECT_LT(mesh.compute_max_abs([&](Vec position) {
        return std::abs(position.x) < 0.6 ? compute_depth_error(position) : 0;
    }),
              0.005); /* the depth quantization step is 0.018 */
}

} // namespace

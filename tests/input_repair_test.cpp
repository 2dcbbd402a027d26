/* Defective input is repaired with a note, or causes a warning. */
#include "tests/support/backends.h"
#include "tests/support/scanner.h"

#include <random>

namespace
{

using InputRepair = BackendTest;

const char *const torus_topology = "1 part, 0 borders, genus 1", *const genus_zero_topology =
                                                                     "1 part, 0 borders, genus 0";
const double torus_volume = 2 * M_PI * M_PI * 0.4 * 0.4;

Cloud flip_normals_if(Cloud cloud, const std::function<bool(Vec, Vec)> &predicate)
{
    for (size_t i = 0; i < cloud.points.size(); i++)
        if (predicate(cloud.points[i], cloud.normals[i]))
            cloud.normals[i] = -1 * cloud.normals[i];
    return cloud;
}

Cloud randomize_normal_signs(const Cloud &cloud)
{
    std::mt19937 random(3);
    return flip_normals_if(cloud, [&](Vec /*at*/, Vec /*normal*/) { return random() % 2 == 0; });
}

TEST_P(InputRepair, RepairsRandomNormalSigns)
{
    const Mesh mesh = compute_mesh(randomize_normal_signs(make_torus(150)));
    EXPECT_EQ(mesh.describe_topology(), torus_topology);
    EXPECT_NEAR(mesh.compute_volume() / torus_volume, 1, 0.01);
    EXPECT_PRED2(contains, mesh.messages, "signs were repaired");
}

TEST_P(InputRepair, CapsPlanarBoundaryOfHemisphere)
{
    options.surface = IPIA_SURFACE_CLOSED;
    options.attributes = IPIA_VERTEX_NORMALS;
    const Mesh mesh =
        compute_mesh(make_sphere(8000).filter_points([](Vec position) { return position.z < 0; }));
    EXPECT_EQ(mesh.describe_topology(), genus_zero_topology);
    EXPECT_NEAR(mesh.compute_volume() / (2 * M_PI / 3), 1, 0.04);
    EXPECT_NEAR(mesh.get_report_value("volume"), mesh.compute_volume(), 1e-6);
    EXPECT_NEAR(mesh.get_report_value("area"), mesh.compute_area(), 1e-6);
    for (size_t v = 0; v < mesh.vertices.size(); v++)
        ASSERT_TRUE(length(mesh.vertices[v]) > 0.8 ||
                    (std::abs(mesh.vertices[v].z) < 0.03 && mesh.normals[3 * v + 2] > 0.99));
}

INSTANTIATE_FOR_VARIANTS(InputRepair,
                         mark_slow_variants(get_main_variants(), SlowVariants::emulated));

TEST(Normals, RepairsCameraFacingAndLocallyFlippedSigns)
{
    for (const Cloud &cloud : {flip_normals_if(make_torus(300),
                                               [](Vec position, Vec normal) {
                                                   return dot(Vec{2, 1, 5} - position, normal) < 0;
                                               }),
                               flip_normals_if(make_torus(300), [](Vec position, Vec /*normal*/) {
                                   return length(position - Vec{1.3, 0, 0.2}) < 0.6;
                               })}) {
        const Mesh mesh = reconstruct_mesh(cloud);
        EXPECT_EQ(mesh.describe_topology(), torus_topology);
        EXPECT_NEAR(mesh.compute_volume() / torus_volume, 1, 0.01);
    }
}

TEST(Normals, RepairsFlippedBoxFaceAtAnyCellSizeSlow)
{
    const Cloud flipped_box = flip_normals_if(
        make_box({1, 0.8, 1.4}, 0.02), [](Vec /*at*/, Vec normal) { return normal.z < 0.5; });
    ipia_options options = ipia_default_options();
    for (int step = 0; step < 12; step++) {
        options.cell_size = 0.02 + 0.0015 * step;
        const Mesh mesh = reconstruct_mesh(flipped_box, options);
        EXPECT_EQ(mesh.describe_topology(), genus_zero_topology) << options.cell_size;
        EXPECT_NEAR(mesh.compute_volume(), 1.12, 0.01) << options.cell_size;
    }
}

TEST(Normals, KeepAndFlipModesWarnWithoutRepairingSlow)
{
    ipia_options options = ipia_default_options();
    for (const int normals_mode : {IPIA_NORMALS_KEEP, IPIA_NORMALS_FLIP}) {
        options.normals = normals_mode;
        const Mesh mesh = reconstruct_mesh(randomize_normal_signs(make_torus(100)), options);
        EXPECT_NE(mesh.describe_topology(), torus_topology);
        EXPECT_PRED2(contains, mesh.messages, "--normals auto would repair");
        EXPECT_PRED2(contains, mesh.report, "\"normals_repaired\": false");
    }
}

TEST(Normals, PreservesBothSidesOfThinPlate)
{
    const Cloud plate = make_box({1, 1, 0.03}, 0.012);
    EXPECT_EQ(reconstruct_mesh(plate).messages, "");
    for (const Cloud &cloud : {plate, randomize_normal_signs(plate)})
        EXPECT_NEAR(reconstruct_mesh(cloud).compute_volume(), 0.03, 0.002);
}

TEST(Orientation, NestedSurfacesAlternateInOrientation)
{
    Cloud cloud = make_box({2, 2, 2.5}, 0.05);
    cloud.add(make_sphere(3000).with_transform(0.7, {1, 1, 1.2}));
    cloud.add(
        make_sphere(800).with_transform(0.3, {1, 1, 1.2})); /* a detached object in the cavity */
    EXPECT_NEAR(reconstruct_mesh(cloud.without_normals()).compute_volume(),
                10 - 4 * M_PI / 3 * (0.343 - 0.027), 0.1);
}

TEST(Orientation, DepthFrameFacesOriginAndDropsZeroPoints)
{
    const BoxScene scene = {
        {{{-1, -3, 3}, {3, 0.8, 4}}, {{-3, 0.8, 0}, {3, 1, 4}}, {{-0.5, 0.2, 1.5}, {0.2, 0.8, 2}}}};
    Cloud frame;
    for (int row = -60; row < 60; row++)
        for (int column = -80; column < 80; column++)
            scene.cast_ray({0, 0, 0}, {(column + 0.5) / 150, (row + 0.5) / 150, 1}, 9, frame);
    frame.points.resize(frame.points.size() + 3000, {0, 0, 0});
    const Mesh mesh = reconstruct_mesh(shuffle_points(frame.without_normals()));
    EXPECT_PRED2(contains, mesh.messages, "3000 points at (0, 0, 0)");
    EXPECT_GT(
        mesh.compute_area_if([](Vec position, Vec normal) { return dot(position, normal) < 0; }),
        0.97 * mesh.compute_area());
}

TEST(NonuniformDensity, PreservesVolumeOfObjectWithTwoPercentOfPoints)
{
    Cloud combined = make_sphere(100000).with_transform(0.5, {0, 0, 0});
    combined.add(make_sphere(2000).with_transform(1.5, {3, 0, 0}));
    const Mesh mesh = reconstruct_mesh(combined);
    EXPECT_EQ(mesh.describe_topology(), "2 parts, 0 borders, genus 0");
    EXPECT_NEAR(mesh.compute_volume() / (4 * M_PI / 3 * 3.5), 1, 0.02);
}

TEST(Caps, ClosedConeVolumeMatchesAnalyticValue)
{
    ipia_options options = ipia_default_options();
    options.surface = IPIA_SURFACE_CLOSED;
    const Mesh mesh =
        reconstruct_mesh(revolve_profile({{5, 0, 0}, {0, 0, 3}}, 0.06).without_normals(), options);
    EXPECT_EQ(mesh.describe_topology(), genus_zero_topology);
    EXPECT_NEAR(mesh.compute_volume() / (M_PI * 25), 1, 0.04);
}

TEST(LayeredInput, ConnectsWidelySpacedContours)
{
    Cloud rings;
    for (int slice = 0; slice < 30; slice++) {
        const double z = std::cos((slice + 0.5) * M_PI / 30), radius = std::sqrt(1 - z * z);
        for (int k = 0; k < 1200; k++)
            rings.points.push_back({radius * std::cos(k * M_PI / 600),
                                    0.7 * radius * std::sin(k * M_PI / 600), 1.5 * z});
    }
    const Mesh mesh = reconstruct_mesh(rings);
    EXPECT_EQ(mesh.describe_topology(), genus_zero_topology);
    EXPECT_NEAR(mesh.compute_volume() / (4 * M_PI / 3 * 1.05), 1, 0.03);
}

TEST(LayeredInput, QuantizedCoordinatesIncreaseCellSize)
{
    Cloud cloud = make_sphere(60000).without_normals();
    for (Vec &position : cloud.points)
        position.z = std::round(position.z / 0.07) * 0.07;
    const Mesh mesh = reconstruct_mesh(cloud);
    EXPECT_EQ(mesh.describe_topology(), genus_zero_topology);
    EXPECT_NEAR(mesh.compute_area() / (4 * M_PI), 1, 0.03);
    EXPECT_PRED2(contains, mesh.messages, "in layers");
}

TEST(LayeredInput, MergesMisregisteredScansSlow)
{
    Cloud cloud = make_torus(300);
    cloud.add(make_torus(290).with_transform(1, {0, 0, 0.065}));
    for (const Cloud &combined : {cloud, cloud.without_normals()}) {
        const Mesh mesh = reconstruct_mesh(combined);
        EXPECT_EQ(mesh.describe_topology(), torus_topology);
        EXPECT_NEAR(mesh.compute_volume() / torus_volume, 1, 0.03);
    }
}

TEST(Clusters, NodesWithoutOutgoingEdgesInheritNeighborSign)
{
    const uint32_t count = 20000;
    std::vector<signed_edge> edges;
    for (uint32_t p = 1; p < count; p++)
        edges.push_back({p, (p % 3 ? 1 : -1) * static_cast<int32_t>(p)});
    std::vector<uint32_t> edge_offsets(count + 1, count - 1), labels(count);
    edge_offsets[0] = 0;
    const cluster_graph star_graph = {count, nullptr, nullptr, edge_offsets.data(), edges.data()};
    ASSERT_EQ(merge_clusters(&star_graph, nullptr, labels.data()), IPIA_OK);
    for (uint32_t p = 1; p < count; p++)
        ASSERT_EQ(labels[p] ^ labels[0], p % 3 ? 0U : 1U) << p;
}

TEST(QualityCheck, WarnsOnlyForPoorFit)
{
    const Mesh accurate = reconstruct_mesh(make_torus(200).with_noise(0.002));
    EXPECT_EQ(accurate.messages, "");
    EXPECT_NEAR(accurate.get_report_value("distance_median"), 0.6745 * 0.002, 0.0005);
    EXPECT_NEAR(accurate.get_report_value("distance_95"), 1.96 * 0.002, 0.0015);
    EXPECT_LT(accurate.get_report_value("unexplained_share"), 0.01);

    Cloud volumetric; /* quasi-random points that fill the unit cube */
    for (int k = 0; k < 20000; k++)
        volumetric.points.push_back({std::fmod(k * 0.8191725134, 1), std::fmod(k * 0.6710436067, 1),
                                     std::fmod(k * 0.5497004779, 1)});
    EXPECT_PRED2(contains, reconstruct_mesh(volumetric.with_noise(0.01)).messages,
                 "try --cell-size");
}

} // namespace

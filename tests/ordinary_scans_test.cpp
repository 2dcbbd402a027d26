/* Outliers, sparse bounding boxes and sensor artefacts, under the default options. */
#include "tests/support/backends.h"
#include "tests/support/scanner.h"

#include <numbers>
#include <random>

namespace
{

using OrdinaryScans = BackendTest;

TEST_P(OrdinaryScans, OutliersDoNotChangeSphereAreaOrVolumeSlow)
{
    Cloud cloud = make_sphere(100000).without_normals();
    std::mt19937 random(2);
    std::uniform_real_distribution<double> coordinate(-1, 1);
    for (int i = 0; i < 5000; i++)
        cloud.points.push_back({coordinate(random), coordinate(random), coordinate(random)});
    const Mesh mesh = compute_mesh(shuffle_points(cloud));
    EXPECT_EQ(mesh.describe_topology(), "1 part, 0 borders, genus 0");
    EXPECT_NEAR(mesh.compute_area() / (4 * std::numbers::pi), 1, 0.001);
    EXPECT_LT(mesh.compute_max_abs([](Vec position) { return std::abs(length(position) - 1); }),
              0.015);
    EXPECT_NEAR(mesh.compute_volume() / (4 * std::numbers::pi / 3), 1, 0.001);
}

TEST_P(OrdinaryScans, DropsReturnsClampedToMaximumRangeSlow)
{
    constexpr double MAX_RANGE = 6;
    const Vec sensor = {0, 0, 1.5};
    const BoxScene ground = {{{{-900, -900, -1}, {900, 900, 0}}}};
    Cloud cloud = ground.scan_from_tripod(sensor, 1, 1, MAX_RANGE).without_normals();
    for (const Vec direction : make_sphere(20000).points)
        if (sensor.z + MAX_RANGE * direction.z > 0)
            cloud.points.push_back(sensor + MAX_RANGE * direction);
    options.viewpoint = &sensor.x;
    const Mesh mesh = compute_mesh(cloud);
    EXPECT_LT(mesh.compute_max_abs([](Vec position) { return position.z; }), 0.05);
    EXPECT_GT(mesh.compute_area(), 90); /* the scanned disk has area 106 */
    EXPECT_PRED2(contains, mesh.messages, "maximum range");
}

INSTANTIATE_FOR_VARIANTS(OrdinaryScans, get_main_variants());

TEST(OrdinaryScan, KeepsSphereCenteredOnSensor)
{
    const double sensor[3] = {0, 0, 0};
    ipia_options options = ipia_default_options();
    options.viewpoint = sensor;
    EXPECT_NEAR(reconstruct_mesh(make_sphere(5000).without_normals(), options).compute_area(),
                4 * std::numbers::pi, 0.1);
}

TEST(OrdinaryScan, StripIsOneComponentAtAnyAngleSlow)
{
    for (const double angle : {0.0, 0.3, std::numbers::pi / 4}) {
        std::mt19937 random(2);
        std::uniform_real_distribution<double> unit(0, 1);
        std::normal_distribution<double> noise(0, 0.02);
        Cloud strip;
        for (int i = 0; i < 40000; i++) {
            const double along = 2000 * unit(random), across = 10 * unit(random);
            strip.points.push_back({along * std::cos(angle) - across * std::sin(angle),
                                    along * std::sin(angle) + across * std::cos(angle),
                                    std::sin(along / 50) + noise(random)});
        }
        const Mesh mesh = reconstruct_mesh(strip);
        EXPECT_PRED2(contains, mesh.describe_topology(), "1 part,") << angle;
        EXPECT_NEAR(mesh.compute_area() / 20000, 1, 0.07) << angle;
    }
}

TEST(OrdinaryScan, GeneratesNoWallsBetweenDenseAndSparseFloors)
{
    std::mt19937 random(1);
    std::uniform_real_distribution<double> coordinate(0, 10);
    Cloud floors;
    for (int i = 0; i < 70000; i++)
        floors.add({coordinate(random), coordinate(random), i % 7 == 0 ? 0.0 : 3.0}, {0, 0, 1});
    const Mesh mesh = reconstruct_mesh(floors.with_noise(0.003));
    /* Excludes the corners, which can still get a narrow wall. */
    const auto is_under_edge = [](Vec center, Vec) {
        return std::abs(center.z - 1.5) < 1 &&
               std::min(std::abs(center.x - 5), std::abs(center.y - 5)) < 4.5;
    };
    EXPECT_EQ(mesh.compute_area_if(is_under_edge), 0);
    EXPECT_NEAR(mesh.compute_area(), 200, 8);
}

TEST(OrdinaryScan, DistantRegionsKeepAreaWithBoundedMemorySlow)
{
    const Cloud patch =
        make_rectangle({0, 0, 0}, {30, 0, 0}, {0, 30, 0}, 0.15).with_noise(0.01).without_normals();
    Cloud combined = patch;
    combined.add(patch.with_transform(1, {5000, 5000, 0}));
    const Mesh mesh = reconstruct_mesh(combined);
    EXPECT_PRED2(contains, mesh.describe_topology(), "2 parts,");
    EXPECT_NEAR(mesh.compute_area() / 1800, 1, 0.06);
    EXPECT_LT(mesh.get_report_value("peak_bytes"), 500e6);
}

} // namespace

/* Viewpoint inference, the orientation that it gives, hole filling and input filtering. */
#include "tests/support/backends.h"
#include "tests/support/scanner.h"

#include <random>

namespace
{

const Vec scanner_position = {3, 2, 1.5};

Cloud make_aerial_scan()
{
    BoxScene scene = {{{{-9, -9, -1}, {90, 90, 0}}}};
    for (int k = 0; k < 9; k++) {
        const int column = k % 3, row = k / 3;
        const Vec corner = {6.0 + 19 * column + row, 5.0 + 19 * row + column, 0};
        scene.boxes.push_back({corner, corner + Vec{8.0 + k % 4, 7.0 + k % 3, 4.0 + k % 5}});
    }
    return scene.scan_from_above(64, 0.5).with_noise(0.02).without_normals();
}

Cloud rotate_and_shuffle(Cloud cloud, double angle)
{
    for (Vec &position : cloud.points)
        position = rotate_obliquely(position, angle);
    return shuffle_points(cloud);
}

Cloud make_plane_with_holes()
{
    return make_rectangle({0, 0, 0}, {20, 0, 0}, {0, 20, 0}, 0.2).filter_points([](Vec position) {
        return length(position - Vec{5, 5, 0}) > 1.5 && length(position - Vec{13, 13, 0}) > 4;
    });
}

TEST(Orientation, DetectsAerialScanAtAnyRotationSlow)
{
    for (const double angle : {0.0, 1.3, 2.9}) {
        const Mesh mesh = reconstruct_mesh(
            rotate_and_shuffle(make_aerial_scan(), angle).with_transform(1, {500, -300, 90}));
        EXPECT_PRED2(contains, mesh.report, "\"seen_from\": \"sky\"");
        EXPECT_GT(dot(mesh.compute_mean_normal(), rotate_obliquely({0, 0, 1}, angle)), 0.4)
            << angle;
    }
}

TEST(Orientation, InfersScannerPositionInRoom)
{
    const BoxScene room = {{{{0, 0, 0}, {7, 5, 3}}, {{5, 3, 0}, {6, 4, 1}}}};
    const Cloud scan =
        room.scan_from_tripod(scanner_position, 1.5, 1.5, 20).with_noise(0.002).without_normals();
    const Mesh mesh = reconstruct_mesh(rotate_and_shuffle(scan, 2).with_transform(1, {40, 0, 0}));
    const Vec viewpoint = rotate_obliquely(scanner_position, 2) + Vec{40, 0, 0};
    EXPECT_PRED2(contains, mesh.report, "\"seen_from\": \"found\"");
    EXPECT_LT(compute_backface_fraction(mesh, viewpoint), 0.03);
}

TEST(Orientation, HorizontalBandOfWallsIsNotClassifiedAsTerrain)
{
    const Cloud hall =
        BoxScene{{{{-5, -4, -9}, {5, 4, 9}}}}.scan_from_tripod({0, 0, 0}, 0.5, 1, 20);
    const Cloud band = hall.filter_points(
        [](Vec position) { return std::abs(position.z) < 0.25 * length(position); });
    EXPECT_LT(compute_backface_fraction(reconstruct_mesh(band.with_noise(0.01).without_normals()),
                                        {0, 0, 0}),
              0.01);
}

TEST(Orientation, AmbiguousPlaneWarnsUnlessViewpointIsGiven)
{
    const Cloud slope =
        make_rectangle({90, 50, 7}, {6, -6, 0}, {0.5, 0.5, -8}, 0.1).without_normals();
    EXPECT_PRED2(contains, reconstruct_mesh(slope).messages, "--viewpoint");
    ipia_options options = ipia_default_options();
    const double viewpoint[3] = {0, 0, 0};
    options.viewpoint = viewpoint;
    const Mesh mesh = reconstruct_mesh(slope, options);
    EXPECT_EQ(mesh.messages, "");
    EXPECT_LT(mesh.compute_mean_normal().x, -0.6);
}

TEST(Orientation, TerrainFacesGivenUpAxis)
{
    Cloud terrain = make_rectangle({100, 7, 100}, {30, 0, 0}, {0, 0, 30}, 0.3).without_normals();
    for (Vec &position : terrain.points)
        position.y += std::sin(position.x / 3) * std::cos(position.z / 4);
    ipia_options options = ipia_default_options();
    for (const int up : {IPIA_UP_Y, IPIA_UP_MINUS_Y}) {
        options.up = up;
        EXPECT_GT(reconstruct_mesh(terrain, options).compute_mean_normal().y *
                      (up == IPIA_UP_Y ? 1 : -1),
                  0.9);
    }
}

TEST(Orientation, PreservesUndersideOfBridge)
{
    Cloud scene = make_rectangle({100, 200, 0}, {30, 0, 0}, {0, 20, 0}, 0.15);
    scene.add(make_box({18, 6, 1.5}, 0.15).with_transform(1, {106, 207, 4}));
    const Mesh mesh = reconstruct_mesh(shuffle_points(scene.with_noise(0.005).without_normals()));
    double underside_area = 0;
    for (const Face &face : mesh.faces) {
        const Vec a = mesh.vertices[face[0]], b = mesh.vertices[face[1]],
                  c = mesh.vertices[face[2]];
        underside_area -= std::abs(a.z - 4) < 0.2 ? cross(b - a, c - a).z / 2 : 0;
    }
    EXPECT_NEAR(underside_area, 18 * 6, 8);
    EXPECT_GT(mesh.compute_mean_normal().z, 0.5);
}

TEST(Orientation, OrientsManyCavitiesInward)
{
    Cloud porous_box = make_box({5, 5, 3}, 0.06);
    for (const double x : {0.5, 1.5, 2.5, 3.5, 4.5})
        for (const double y : {0.5, 1.5, 2.5, 3.5, 4.5})
            for (const double z : {0.5, 1.5, 2.5})
                porous_box.add(make_sphere(300).with_transform(0.25, {x, y, z}));
    ipia_options options = ipia_default_options();
    options.seen_from = IPIA_SEEN_AROUND;
    const double cavity_volume = 4 * M_PI / 3 * std::pow(0.25, 3);
    EXPECT_NEAR(reconstruct_mesh(porous_box.without_normals(), options).compute_volume(),
                75 - 75 * cavity_volume, 2 * cavity_volume);
}

TEST(Orientation, GivenViewpointOverridesNormalSigns)
{
    const BoxScene room = {{{{0, 0, 0}, {7, 5, 3}}, {{5, 3, 0}, {6, 4, 1}}}};
    const Cloud scan = room.scan_from_tripod(scanner_position, 1.5, 1.5, 20);
    Cloud mixed = scan;
    std::mt19937 random(5);
    for (Vec &normal : mixed.normals)
        normal = (random() % 2 ? 1 : -1) * normal;
    ipia_options options = ipia_default_options();
    const double viewpoint[3] = {scanner_position.x, scanner_position.y, scanner_position.z};
    options.viewpoint = viewpoint;
    for (const Cloud &cloud : {scan.with_flipped_normals(), mixed}) {
        const Mesh mesh = reconstruct_mesh(cloud, options);
        EXPECT_LT(compute_backface_fraction(mesh, scanner_position), 0.02);
        EXPECT_PRED2(contains, mesh.messages, "face against the sensors");
        EXPECT_EQ(mesh.messages.find("--viewpoint"), std::string::npos);
    }
}

TEST(Orientation, IgnoresConstantAndByteEncodedNormals)
{
    Cloud constant = make_torus(200), byte_encoded = constant;
    constant.normals.assign(constant.normals.size(), {0, 0, 1});
    for (Vec &normal : byte_encoded.normals)
        normal = 127.5 * (normal + Vec{1, 1, 1});
    for (const Cloud &cloud : {constant, byte_encoded}) {
        const Mesh mesh = reconstruct_mesh(cloud);
        EXPECT_NEAR(mesh.compute_volume(), 2 * M_PI * M_PI * 0.16, 0.05);
        EXPECT_PRED2(contains, mesh.messages, "set aside");
    }
}

TEST(Orientation, ViewDirectionsAreNotFittedAsNormals)
{
    Cloud scan =
        BoxScene{{{{0, 0, 0}, {7, 5, 3}}}}.scan_from_tripod(scanner_position, 1.5, 1.5, 20);
    for (size_t i = 0; i < scan.points.size(); i++)
        scan.normals[i] =
            1 / length(scanner_position - scan.points[i]) * (scanner_position - scan.points[i]);
    const Mesh mesh = reconstruct_mesh(scan);
    EXPECT_GT(mesh.compute_area_if(
                  [](Vec position, Vec normal) { return position.z < 0.01 && normal.z > 0.99; }),
              0.75 * 35);
}

TEST(Orientation, OutliersDoNotInvertOrientationSlow)
{
    for (unsigned seed = 0; seed < 4; seed++) {
        Cloud cloud = make_sphere(20000).without_normals();
        std::mt19937 random(seed);
        std::uniform_real_distribution<double> coordinate(-4, 4);
        for (int i = 0; i < 1500; i++)
            cloud.points.push_back({coordinate(random), coordinate(random), coordinate(random)});
        EXPECT_NEAR(reconstruct_mesh(cloud).compute_volume() / (4 * M_PI / 3), 1, 0.05) << seed;
    }
}

TEST(Holes, FillsHolesUpToGivenSize)
{
    const std::pair<double, int> cases[] = {{IPIA_FILL_NONE, 3}, {5, 2}, {IPIA_FILL_ALL, 1}};
    ipia_options options = ipia_default_options();
    options.attributes = IPIA_VERTEX_CONFIDENCE;
    for (const auto &[max_hole_size, boundary_count] : cases) {
        options.fill_holes = max_hole_size;
        const Mesh mesh = reconstruct_mesh(make_plane_with_holes(), options);
        EXPECT_PRED2(contains, mesh.describe_topology(),
                     "1 part, " + std::to_string(boundary_count) + " border");
        EXPECT_LT(mesh.compute_max_abs([](Vec position) { return position.z; }), 0.05);
        for (size_t v = 0; v < mesh.vertices.size(); v++)
            ASSERT_TRUE(length(mesh.vertices[v] - Vec{13, 13, 0}) > 3 || mesh.confidence[v] == 0);
    }
}

TEST(Holes, ClosedTerrainHasFlatBase)
{
    Cloud terrain = make_rectangle({100, 100, 7}, {30, 0, 0}, {0, 30, 0}, 0.3).without_normals();
    for (Vec &position : terrain.points)
        position.z += 2 * std::sin(position.x / 3) * std::cos(position.y / 4);
    ipia_options options = ipia_default_options();
    options.surface = IPIA_SURFACE_CLOSED;
    const Mesh mesh = reconstruct_mesh(terrain, options);
    EXPECT_EQ(mesh.describe_topology(), "1 part, 0 borders, genus 0");
    EXPECT_GT(mesh.compute_area_if(
                  [](Vec position, Vec normal) { return position.z < 5 && normal.z < -0.99; }),
              780);
}

TEST(InputFiltering, DropsNoDataElevations)
{
    Cloud terrain = make_rectangle({100, 100, 40}, {30, 0, 0}, {0, 30, 0}, 0.3).without_normals();
    for (Vec &position : terrain.points)
        position.z = position.x < 106 ? -9999 : position.z + std::sin(position.x / 3);
    const Mesh mesh = reconstruct_mesh(terrain);
    EXPECT_PRED2(contains, mesh.messages, "-9999");
    EXPECT_LT(mesh.compute_max_abs([](Vec position) { return position.z - 40; }), 1.2);
}

TEST(InputFiltering, RejectsVolumetricCloud)
{
    Cloud cloud;
    for (int layer = 0; layer < 64; layer++)
        cloud.add(make_rectangle({0, 0, 1.0 * layer}, {64, 0, 0}, {0, 64, 0}, 1));
    EXPECT_THROW(reconstruct_mesh(cloud.without_normals()), std::runtime_error);
    EXPECT_PRED2(contains, ipia_last_error(), "volume");
}

TEST(InputFiltering, DistantObjectIsNotClassifiedAsOutlier)
{
    Cloud cloud = make_sphere(20000);
    cloud.add(make_sphere(2000).with_transform(0.3, {40, 0, 0}));
    EXPECT_EQ(reconstruct_mesh(cloud).describe_topology(), "2 parts, 0 borders, genus 0");
}

TEST(InputFiltering, SmallDistantObjectIsClosed)
{
    for (const auto &[count, distance] : {std::pair{2000, 40.0}, {300, 100.0}, {100, 20.0}}) {
        const double radius = std::sqrt(count / 40000.0), area = 4 * M_PI * radius * radius;
        Cloud cloud = make_sphere(40000);
        cloud.add(make_sphere(count).with_transform(radius, {distance, 1, 2}));
        const Mesh mesh = reconstruct_mesh(count == 300 ? cloud.without_normals() : cloud);
        EXPECT_EQ(mesh.describe_topology(), "2 parts, 0 borders, genus 0") << count;
        EXPECT_NEAR(mesh.compute_area_if([](Vec position, Vec) { return position.x > 5; }), area,
                    0.05 * area);
    }
}

TEST(Orientation, AcuteEdgeAddsNoSpuriousSurface)
{
    for (const double height : {0.11, 0.15}) { /* the faces meet at 25 and 33 degrees */
        std::mt19937 random(1);
        std::uniform_real_distribution<double> coordinate(-1, 1);
        Cloud lens;
        while (lens.points.size() < 30000) {
            const double x = coordinate(random), y = coordinate(random),
                         height_fraction = 1 - x * x - y * y;
            if (height_fraction > 0)
                lens.points.push_back(rotate_obliquely(
                    {x, y, std::copysign(height * height_fraction, coordinate(random))}, 1));
        }
        const Mesh mesh = reconstruct_mesh(lens.with_noise(0.0001));
        EXPECT_NEAR(mesh.compute_volume(), M_PI * height, 0.015 * M_PI * height) << height;
        EXPECT_LT(mesh.compute_area_if([](Vec position, Vec) { return length(position) > 1.03; }),
                  0.01)
            << height;
    }
}

} // namespace

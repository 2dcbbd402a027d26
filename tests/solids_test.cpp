/* Closed meshes: their volumes after cropping, and the absence of self-intersections. */
#include "tests/support/backends.h"
#include "tests/support/distances.h"
#include "tests/support/scanner.h"

#include <random>

namespace
{

using Solids = BackendTest;

/* Returns hilly terrain, whose closed mesh is thin at the lowest points. */
Cloud generate_terrain(unsigned seed)
{
    std::mt19937 random(seed);
    std::uniform_real_distribution<double> unit(0, 1);
    const double frequency = 0.3 + unit(random), amplitude = 0.5 + 2 * unit(random);
    Cloud terrain = make_rectangle({0, 0, 0}, {20, 0, 0}, {0, 15, 0}, 0.25).without_normals();
    for (Vec &point : terrain.points)
        point.z = amplitude * std::sin(frequency * point.x) * std::cos(0.4 * point.y);
    return terrain.with_noise(0.01);
}

/* Returns a sphere with a concentric cavity. */
Cloud generate_shell(double thickness)
{
    Cloud shell = make_sphere(6000);
    shell.add(make_sphere(5000).with_transform(1 - thickness, {0, 0, 0}).with_flipped_normals());
    return shell;
}

TEST_P(Solids, CapsCropFacesInsideSolid)
{
    options.surface = IPIA_SURFACE_CLOSED;
    options.crop = "1,0.5,0.5,2,1.5,2";
    const Mesh mesh = compute_mesh(make_box({3, 2, 1}, 0.06));
    EXPECT_EQ(mesh.describe_topology(), "1 part, 0 borders, genus 0");
    EXPECT_NEAR(mesh.compute_volume(), 0.5, 0.01);
}

TEST_P(Solids, SimplifiedShellDoesNotSelfIntersect)
{
    options.max_faces = 300;
    const Mesh mesh = compute_mesh(generate_shell(0.1));
    EXPECT_EQ(mesh.describe_topology(), "2 parts, 0 borders, genus 0");
    EXPECT_LE(mesh.faces.size(), options.max_faces);
    EXPECT_FALSE(has_self_intersection(mesh));
}

TEST(Solid, SmallMaxFacesOnThinShellGivesErrorOrNoSelfIntersection)
{
    const Handle<ipia_cloud> shell = generate_shell(0.1).create_handle();
    for (const uint64_t max_faces : {24, 40, 60}) {
        ipia_options options = ipia_default_options();
        options.surface = IPIA_SURFACE_CLOSED;
        options.crop = "-2,-2,0.7,2"; /* leaves one component, so none can be dropped */
        options.max_faces = max_faces;
        ipia_mesh *result = nullptr;
        const ipia_status status = ipia_reconstruct(nullptr, shell.get(), &options, &result);
        const Handle<ipia_mesh> mesh(result, ipia_mesh_free);
        if (status == IPIA_OK)
            EXPECT_FALSE(has_self_intersection(copy_mesh(mesh.get()))) << max_faces;
        else
            EXPECT_PRED2(contains, ipia_last_error(), "--max-faces");
    }
}

INSTANTIATE_FOR_VARIANTS(Solids, mark_slow_variants(get_main_variants(), SlowVariants::emulated));

TEST(Solid, PaperMethodRejectsCropWithClosedSurface)
{
    ipia_options options = ipia_default_options();
    options.method = IPIA_METHOD_PAPER;
    options.surface = IPIA_SURFACE_CLOSED;
    options.crop = "-2,-2,0,2,2,2";
    ipia_mesh *mesh = nullptr;
    EXPECT_EQ(ipia_reconstruct(nullptr, make_sphere(500).create_handle().get(), &options, &mesh),
              IPIA_ERROR_ARGUMENT);
    EXPECT_PRED2(contains, ipia_last_error(), "--method paper");
}

TEST(Solid, CropInRoomEnclosesObjectOrFreeSpace)
{
    Cloud room = make_box({5, 4, 3}, 0.08).with_flipped_normals();
    room.add(make_box({1, 1, 1}, 0.04).with_transform(1, {2, 1.5, 0}).filter_points([](Vec point) {
        return point.z > 0.01;
    }));
    ipia_options options = ipia_default_options();
    options.surface = IPIA_SURFACE_CLOSED;
    options.crop = "1.5,1,0.2,3.5,3,2";
    EXPECT_NEAR(reconstruct_mesh(room, options).compute_volume(), 0.8, 0.03);
    options.crop = "-1,-1,1.5,5";
    EXPECT_NEAR(reconstruct_mesh(room, options).compute_volume(), -18, 0.4);
}

TEST(Solid, FloorBelowCropAddsNoVolumeToObject)
{
    /* A vertical board, scanned from one side, stands on a floor in a room. */
    Cloud room = make_box({5, 4, 3}, 0.05).with_flipped_normals();
    room.add(make_rectangle({2, 2, 0.2}, {1, 0, 0}, {0, 0, 1}, 0.02));
    ipia_options options = ipia_default_options();
    options.surface = IPIA_SURFACE_CLOSED;
    options.crop = "1.5,1,0.04,3.5,3,2";
    const double volume = reconstruct_mesh(room, options).compute_volume();
    EXPECT_GT(volume, 0);
    EXPECT_LT(volume, 0.1); /* a convex hull that includes the floor gives 0.4 */
}

/* A side wall runs along the grid, through cells of several levels. */
TEST(Solid, ClosedRandomlySampledTerrainHasGenusZeroSlow)
{
    for (unsigned seed = 0; seed < 10; seed++) {
        std::mt19937 random(seed);
        std::uniform_real_distribution<double> coordinate(-15, 15);
        Cloud terrain;
        for (int i = 0; i < 15000; i++) {
            const double x = coordinate(random), y = coordinate(random);
            terrain.points.push_back(
                {x, y, 0.4 * std::sin(x / 5) - std::max(0.0, 7 * (1 - std::hypot(x, y) / 11))});
        }
        ipia_options options = ipia_default_options();
        options.surface = IPIA_SURFACE_CLOSED;
        EXPECT_EQ(reconstruct_mesh(terrain, options).describe_topology(),
                  "1 part, 0 borders, genus 0")
            << seed;
    }
}

TEST(Solid, ClosedCraterWithUnsampledBottomHasGenusZero)
{
    Cloud terrain = make_rectangle({-15, -15, 0}, {30, 0, 0}, {0, 30, 0}, 0.25);
    for (Vec &point : terrain.points)
        point.z = -std::max(0.0, 7 * (1 - std::hypot(point.x, point.y) / 11));
    ipia_options options = ipia_default_options();
    options.surface = IPIA_SURFACE_CLOSED;
    const Cloud visible_terrain =
        terrain.filter_points([](Vec point) { return point.z > -4.5; }).with_noise(0.02);
    EXPECT_EQ(reconstruct_mesh(visible_terrain.without_normals(), options).describe_topology(),
              "1 part, 0 borders, genus 0");
}

TEST(Solid, RandomCropsAndSimplificationsDoNotSelfIntersectSlow)
{
    for (unsigned seed = 0; seed < 12; seed++) {
        std::mt19937 random(seed);
        std::uniform_real_distribution<double> unit(0, 1);
        const bool is_terrain = seed % 2 == 0;
        ipia_options options = ipia_default_options();
        options.surface = IPIA_SURFACE_CLOSED;
        const std::string crop = is_terrain ? "2,3," + std::to_string(9 + 9 * unit(random)) + ",12"
                                            : "-2,-2," + std::to_string(unit(random)) + ",2";
        if (seed % 3 == 0)
            options.crop = crop.c_str();
        if (seed % 4 < 2)
            options.max_faces = 200 + uint64_t(1000 * unit(random));
        else
            options.max_error = 0.05 + 0.3 * unit(random);
        const Mesh mesh = reconstruct_mesh(is_terrain ? generate_terrain(seed)
                                                      : generate_shell(0.08 + 0.1 * unit(random)),
                                           options);
        EXPECT_PRED2(contains, mesh.describe_topology(), " 0 borders") << seed;
        EXPECT_FALSE(has_self_intersection(mesh)) << seed;
    }
}

} // namespace

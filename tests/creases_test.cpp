/* Crease reconstruction and triangle quality. */
#include "tests/support/backends.h"
#include "tests/support/scanner.h"

#include <algorithm>

namespace
{

using Creases = BackendTest;

constexpr double SPACING = 0.03, ROTATION_ANGLE = 0.7;

/* Returns an L-shaped block with convex creases, one concave crease and corners, rotated by
 * ROTATION_ANGLE. */
Cloud make_l_block()
{
    const std::vector<Vec> polygon = {{0, 0, 0},     {1, 0, 0},   {1, 0.5, 0},
                                      {0.5, 0.5, 0}, {0.5, 1, 0}, {0, 1, 0}};
    Cloud cloud;
    for (size_t k = 0; k < polygon.size(); k++)
        cloud.add(make_rectangle(polygon[k], polygon[(k + 1) % polygon.size()] - polygon[k],
                                 {0, 0, 0.6}, SPACING));
    const auto is_inside = [](Vec position) { return position.x < 0.5 || position.y < 0.5; };
    cloud.add(make_rectangle({0, 0, 0.6}, {1, 0, 0}, {0, 1, 0}, SPACING).filter_points(is_inside));
    cloud.add(make_rectangle({0, 0, 0}, {0, 1, 0}, {1, 0, 0}, SPACING).filter_points(is_inside));
    for (size_t i = 0; i < cloud.points.size(); i++) {
        cloud.points[i] = rotate_obliquely(cloud.points[i], ROTATION_ANGLE);
        cloud.normals[i] = rotate_obliquely(cloud.normals[i], ROTATION_ANGLE);
    }
    return cloud;
}

/* Returns true if `normal` is more than 15 degrees from the normal of every side of the block. */
bool is_off_axis(Vec normal)
{
    const Vec local_normal = rotate_obliquely(normal, -ROTATION_ANGLE);
    return std::max({std::abs(local_normal.x), std::abs(local_normal.y),
                     std::abs(local_normal.z)}) < 0.966;
}

double compute_rounded_area(const Mesh &mesh)
{
    return mesh.compute_area_if([](Vec /*at*/, Vec normal) { return is_off_axis(normal); });
}

TEST_P(Creases, BlockHasSharpEdgesUnlessSmoothIsRequested)
{
    const Cloud cloud = make_l_block().with_noise(0.03 * SPACING);
    options.cell_size = 1.2 * SPACING;
    const Mesh sharp = compute_mesh(cloud);
    options.edges = IPIA_EDGES_SMOOTH;
    const Mesh smooth = compute_mesh(cloud);
    EXPECT_EQ(sharp.describe_topology(), "1 part, 0 borders, genus 0");
    EXPECT_EQ(sharp.faces, smooth.faces);
    EXPECT_LT(compute_rounded_area(sharp), 0.15 * compute_rounded_area(smooth));
    EXPECT_NEAR(sharp.compute_area(), 3.9, 0.02);
    EXPECT_LT(sharp.compute_sliver_fraction(), 0.01);
}

TEST(SharpEdges, EstimatedNormalsGiveCreasesWithoutExtraComponents)
{
    ipia_options options = ipia_default_options();
    options.cell_size = 1.2 * SPACING;
    const Mesh mesh =
        reconstruct_mesh(make_l_block().without_normals().with_noise(0.01 * SPACING), options);
    EXPECT_EQ(mesh.describe_topology(), "1 part, 0 borders, genus 0");
    EXPECT_LT(compute_rounded_area(mesh), 0.03 * mesh.compute_area());
}

TEST(SharpEdges, ClosedSurfacePreservesCreases)
{
    ipia_options options = ipia_default_options();
    options.cell_size = 1.2 * SPACING;
    options.surface = IPIA_SURFACE_CLOSED;
    const Mesh mesh = reconstruct_mesh(make_l_block(), options);
    EXPECT_LT(compute_rounded_area(mesh), 0.02 * mesh.compute_area());
}

TEST(SharpEdges, OnlyCreaseVerticesHaveBisectingNormals)
{
    ipia_options options = ipia_default_options();
    options.cell_size = 1.2 * SPACING;
    options.attributes = IPIA_VERTEX_NORMALS;
    const Mesh mesh = reconstruct_mesh(make_l_block(), options);
    size_t off_axis_count = 0, off_crease_count = 0;
    for (size_t v = 0; v < mesh.vertices.size(); v++) {
        if (!is_off_axis({mesh.normals[3 * v], mesh.normals[3 * v + 1], mesh.normals[3 * v + 2]}))
            continue;
        const Vec position = rotate_obliquely(mesh.vertices[v], -ROTATION_ANGLE);
        int plane_count = 0;
        for (const double plane_distance :
             {std::remainder(position.x, 0.5), std::remainder(position.y, 0.5),
              std::remainder(position.z, 0.6)})
            plane_count += std::abs(plane_distance) < 0.2 * SPACING;
        off_axis_count++;
        off_crease_count += plane_count < 2;
    }
    EXPECT_GT(off_axis_count, 100U);
    EXPECT_LT(10 * off_crease_count, off_axis_count);
}

TEST(SharpEdges, CurvedSurfaceIsUnchanged)
{
    ipia_options options = ipia_default_options();
    options.cell_size = 0.07;
    const Cloud cloud = make_torus(100).with_noise(0.002);
    const Mesh sharp = reconstruct_mesh(cloud, options);
    options.edges = IPIA_EDGES_SMOOTH;
    EXPECT_EQ(sharp.vertices, reconstruct_mesh(cloud, options).vertices);
}

TEST(SharpEdges, NoisyBumpsAreNotClassifiedAsCorners)
{
    const auto compute_radius = [](Vec direction) {
        return 1 + 0.03 * std::sin(25 * direction.x) * std::sin(25 * direction.y) *
                       std::cos(25 * direction.z);
    };
    Cloud cloud = make_sphere(40000).without_normals();
    for (Vec &position : cloud.points)
        position = compute_radius(position) * position;
    cloud = cloud.with_noise(0.002);
    const auto compute_total_error = [&](int edge_mode) {
        ipia_options options = ipia_default_options();
        options.edges = edge_mode;
        double sum = 0;
        for (const Vec position : reconstruct_mesh(cloud, options).vertices)
            sum += std::abs(length(position) - compute_radius(1 / length(position) * position));
        return sum;
    };
    EXPECT_LT(compute_total_error(IPIA_EDGES_SHARP), 1.02 * compute_total_error(IPIA_EDGES_SMOOTH));
}

TEST(SharpEdges, PreservesColorGradientAcrossCrease)
{
    const auto compute_red = [](Vec position) {
        return 20 + 200 * rotate_obliquely(position, -ROTATION_ANGLE).x;
    };
    Cloud cloud = make_l_block();
    for (const Vec position : cloud.points)
        cloud.colors.insert(cloud.colors.end(),
                            {static_cast<uint8_t>(compute_red(position)), 0, 0});
    ipia_options options = ipia_default_options();
    options.cell_size = 1.2 * SPACING;
    const Mesh mesh = reconstruct_mesh(cloud, options);
    ASSERT_EQ(mesh.colors.size(), 3 * mesh.vertices.size());
    for (size_t v = 0; v < mesh.vertices.size(); v++)
        ASSERT_NEAR(mesh.colors[3 * v], compute_red(mesh.vertices[v]), 200 * options.cell_size);
}

TEST(Triangles, TrimsIrregularBoundaryWithoutSlivers)
{
    const Cloud perforated_plane =
        make_rectangle({0, 0, 0}, {4, 0, 0.5}, {0, 4, 0.3}, 0.02).filter_points([](Vec position) {
            return std::sin(13 * position.x) * std::sin(11 * position.y) < 0.3;
        });
    ipia_options options = ipia_default_options();
    options.fill_holes = IPIA_FILL_NONE;
    const Mesh mesh = reconstruct_mesh(perforated_plane.with_noise(0.002), options);
    EXPECT_LT(mesh.compute_area(), 0.9 * 16);
    EXPECT_LT(mesh.compute_sliver_fraction(), 0.01);
}

TEST(SharpEdges, RejectsUnknownEdgeMode)
{
    ipia_options options = ipia_default_options();
    options.edges = 2;
    EXPECT_ANY_THROW(reconstruct_mesh(make_sphere(100), options));
    EXPECT_PRED2(contains, ipia_last_error(), "edges is 2");
}

INSTANTIATE_FOR_VARIANTS(Creases, get_main_variants());

} // namespace

/* Simplification to max_faces or max_error preserves shape, boundaries and colors. */
#include "tests/support/backends.h"
#include "tests/support/distances.h"

#include <random>

namespace
{

class SimplificationKernels : public BackendTest
{
protected:
    Mesh compute_simplified_mesh(const Cloud &cloud, size_t max_faces)
    {
        options.max_faces = max_faces;
        Mesh mesh = compute_mesh(cloud);
        EXPECT_LE(mesh.faces.size(), max_faces);
        EXPECT_GE(mesh.faces.size(), max_faces * 9 / 10);
        EXPECT_EQ(mesh.get_report_value("faces"), double(mesh.faces.size()));
        return mesh;
    }
};
INSTANTIATE_FOR_VARIANTS(SimplificationKernels,
                         mark_slow_variants(get_main_variants(), SlowVariants::reversed));

TEST_P(SimplificationKernels, PreservesTorusGenusAndReportsDeviation)
{
    options.resolution = 48;
    options.attributes = IPIA_VERTEX_NORMALS | IPIA_VERTEX_CONFIDENCE;
    const Mesh mesh = compute_simplified_mesh(make_torus(200), 600);
    EXPECT_EQ(mesh.describe_topology(), "1 part, 0 borders, genus 1");
    double max_distance = mesh.compute_max_abs(compute_torus_distance);
    for (const Face &face : mesh.faces)
        max_distance = std::max(max_distance, std::abs(compute_torus_distance(
                                                  1.0 / 3 *
                                                  (mesh.vertices[face[0]] + mesh.vertices[face[1]] +
                                                   mesh.vertices[face[2]]))));
    EXPECT_LT(max_distance, 0.035);
    EXPECT_NEAR(mesh.get_report_value("largest_deviation") / max_distance, 1, 0.4);
    /* The volume loss is 1.1 to 1.7%, depending on the order of the edge collapses. */
    EXPECT_NEAR(mesh.compute_volume() / (2 * M_PI * M_PI * 0.16), 1, 0.02);
    for (size_t v = 0; v < mesh.vertices.size(); v++) {
        const Vec normal = {mesh.normals[3 * v], mesh.normals[3 * v + 1], mesh.normals[3 * v + 2]};
        ASSERT_NEAR(compute_torus_distance(mesh.vertices[v] + 0.1 * normal) -
                        compute_torus_distance(mesh.vertices[v]),
                    0.1, 0.02);
    }
}

TEST_P(SimplificationKernels, PreservesBoundaryAndColorEdge)
{
    Cloud sheet = make_rectangle({0, 0, 0}, {1, 0, 0}, {0, 1, 0}, 0.015);
    for (Vec position : sheet.points)
        sheet.colors.insert(sheet.colors.end(), 3, position.x + position.y / 3 < 0.6 ? 20 : 220);
    options.resolution = 64;
    const double area = compute_mesh(sheet).compute_area();
    const Mesh mesh = compute_simplified_mesh(sheet, 300);
    EXPECT_EQ(mesh.describe_topology(), "1 part, 1 border, genus 0");
    EXPECT_NEAR(mesh.compute_area() / area, 1, 0.005);
    for (const Face &face : mesh.faces) {
        Vec centroid = {};
        double gray = 0;
        for (uint32_t v : face) {
            centroid = centroid + 1.0 / 3 * mesh.vertices[v];
            gray += mesh.colors[3 * size_t(v)] / 3.0;
        }
        const double edge_offset = centroid.x + centroid.y / 3 - 0.6;
        if (std::abs(edge_offset) > 0.06) {
            ASSERT_NEAR(gray, edge_offset < 0 ? 20 : 220, 15);
        }
    }
}

TEST_P(SimplificationKernels, SymmetricHausdorffDistanceIsTightlyBoundedByMaxError)
{
    const Cloud cloud = make_sphere(5000).with_noise(0.004).filter_points([](Vec position) {
        return std::sin(5 * position.x) * std::sin(5 * position.y) < 0.5 && position.z > -0.2;
    });
    options.resolution = 32;
    options.surface = IPIA_SURFACE_OPEN;
    const Mesh original = compute_mesh(cloud);
    options.max_error = 0.02;
    const Mesh simplified = compute_mesh(cloud);
    EXPECT_EQ(simplified.describe_topology(), original.describe_topology());
    EXPECT_LT(simplified.faces.size(), original.faces.size() / 4);
    EXPECT_EQ(simplified.get_report_value("faces_before"), double(original.faces.size()));
    const double hausdorff_distance = std::max(compute_hausdorff_distance(original, simplified),
                                               compute_hausdorff_distance(simplified, original));
    EXPECT_LE(hausdorff_distance, options.max_error);
    EXPECT_GT(hausdorff_distance, options.max_error / 2);
    EXPECT_LE(simplified.get_report_value("largest_deviation"), hausdorff_distance * 1.01);
}

TEST(Simplification, SmallMaxErrorReducesBoxToFewFacesWithStraightEdges)
{
    ipia_options options = ipia_default_options();
    options.max_error = 0.004;
    const Mesh mesh = reconstruct_mesh(make_box({1, 0.8, 0.6}, 0.01), options);
    EXPECT_EQ(mesh.describe_topology(), "1 part, 0 borders, genus 0");
    EXPECT_LT(mesh.faces.size(), 200U);
    EXPECT_NEAR(mesh.compute_area(), 2 * (0.8 + 0.6 + 0.48), 0.02);
}

TEST(Simplification, ThinShellDoesNotSelfIntersectSlow)
{
    Cloud shell = make_sphere(40000);
    shell.add(make_sphere(40000).with_flipped_normals().with_transform(0.975, {0, 0, 0}));
    ipia_options options = ipia_default_options();
    options.resolution = 200;
    options.max_error = 0.1;
    EXPECT_FALSE(has_self_intersection(reconstruct_mesh(shell, options)));
    options.max_error = 0;
    options.max_faces = 1500;
    const Mesh both_sides = reconstruct_mesh(shell, options);
    EXPECT_FALSE(has_self_intersection(both_sides));
    EXPECT_FALSE(contains(both_sides.messages, "cross"));
    options.max_faces = 200;
    const Mesh outer_side = reconstruct_mesh(shell, options);
    EXPECT_FALSE(has_self_intersection(outer_side));
    EXPECT_PRED2(contains, outer_side.messages, "smallest of 2 parts were dropped");
}

TEST_P(SimplificationKernels, DropsSmallestComponentsToMeetMaxFaces)
{
    Cloud spheres = make_sphere(3000);
    for (int k = 0; k < 12; k++)
        spheres.add(make_sphere(150).with_transform(
            0.2, {1.6 * std::cos(k * M_PI / 6), 1.6 * std::sin(k * M_PI / 6), 0}));
    options.resolution = 48;
    EXPECT_EQ(compute_simplified_mesh(spheres, 600).get_report_value("parts"), 13);
    const Mesh mesh = compute_simplified_mesh(spheres, 40);
    EXPECT_EQ(mesh.describe_topology(), "1 part, 0 borders, genus 0");
    EXPECT_EQ(mesh.get_report_value("parts"), 1);
    EXPECT_GT(mesh.compute_volume(), 3);
    EXPECT_PRED2(contains, mesh.messages, "the 12 smallest of 13 parts were dropped");
}

TEST(Simplification, RejectsInvalidMaxError)
{
    ipia_options options = ipia_default_options();
    ipia_mesh *mesh = nullptr;
    options.max_error = -1;
    EXPECT_EQ(ipia_reconstruct(nullptr, make_sphere(500).create_handle().get(), &options, &mesh),
              IPIA_ERROR_ARGUMENT);
    EXPECT_PRED2(contains, ipia_last_error(), "max_error is -1");
    options.max_error = 0.1;
    options.max_faces = 100;
    EXPECT_EQ(ipia_reconstruct(nullptr, make_sphere(500).create_handle().get(), &options, &mesh),
              IPIA_ERROR_ARGUMENT);
    EXPECT_PRED2(contains, ipia_last_error(), "not both");
}

TEST(Simplification, PreservesBoxEdges)
{
    ipia_options options = ipia_default_options();
    options.max_faces = 60;
    const Mesh mesh = reconstruct_mesh(make_box({1, 0.8, 0.6}, 0.01), options);
    EXPECT_EQ(mesh.describe_topology(), "1 part, 0 borders, genus 0");
    EXPECT_NEAR(mesh.compute_volume(), 0.48, 0.004);
    EXPECT_LT(mesh.get_report_value("largest_deviation"), 0.015); /* the fit rounds the corners */
}

TEST(Simplification, PreservesTopologyOfPerforatedMeshesForAnyThreadCount)
{
    std::mt19937 random(5);
    for (int trial = 0; trial < 6; trial++) {
        const double frequency = 5 + double(random() % 6);
        const Cloud cloud = make_sphere(12000).with_noise(0.004).filter_points([&](Vec position) {
            return trial % 3 == 0 || std::sin(frequency * position.x) *
                                             std::sin(frequency * position.y) *
                                             std::sin(frequency * position.z) <
                                         0.3;
        });
        ipia_options options = ipia_default_options();
        options.resolution = 64;
        options.backend = IPIA_BACKEND_CPU;
        options.surface = IPIA_SURFACE_OPEN;
        const Mesh original = reconstruct_mesh(cloud, options);
        options.max_faces = 700 + random() % 3000;
        options.threads = 1;
        const Mesh simplified = reconstruct_mesh(cloud, options);
        options.threads = 3;
        EXPECT_EQ(simplified.describe_topology(), original.describe_topology()) << trial;
        EXPECT_LE(simplified.faces.size(), options.max_faces);
        EXPECT_TRUE(reconstruct_mesh(cloud, options).vertices == simplified.vertices) << trial;
    }
}

TEST(Simplification, TooSmallMaxFacesFailsAndLargeMaxFacesIsNoOp)
{
    ipia_options options = ipia_default_options();
    options.resolution = 24;
    options.max_faces = 6;
    ipia_mesh *mesh = nullptr;
    EXPECT_EQ(ipia_reconstruct(nullptr, make_torus(100).create_handle().get(), &options, &mesh),
              IPIA_ERROR_DATA);
    EXPECT_PRED2(contains, ipia_last_error(), "give at least that as --max-faces");
    options.max_faces = 1000000;
    const Mesh unsimplified = reconstruct_mesh(make_torus(100), options);
    options.max_faces = 0;
    EXPECT_TRUE(unsimplified.vertices == reconstruct_mesh(make_torus(100), options).vertices);
}

} // namespace

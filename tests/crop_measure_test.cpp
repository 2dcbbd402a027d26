/* Cropping, attribute transfer and measurement on each back end. The Python tests cover their file
 * formats and invalid inputs. */
#include "tests/support/backends.h"
#include "tests/support/distances.h"
#include "tests/support/files.h"

#include <algorithm>
#include <random>
#include <sstream>

namespace
{

using CropAndMeasure = BackendTest;

/* The volume of the mound in make_sloped_mound(). */
constexpr double MOUND_VOLUME = M_PI * 0.3 / 3;

/* Returns an inclined square of side 4 with a smooth mound at its center. */
Cloud make_sloped_mound()
{
    Cloud cloud = make_rectangle({-2, -2, 0}, {4, 0, 0}, {0, 4, 0}, 0.1);
    for (size_t i = 0; i < cloud.points.size(); i++) {
        Vec &position = cloud.points[i];
        const double falloff = std::max(1 - position.x * position.x - position.y * position.y, 0.0);
        position.z = 0.1 * position.x + 0.3 * falloff * falloff;
        cloud.normals[i] = {1.2 * falloff * position.x - 0.1, 1.2 * falloff * position.y, 1};
    }
    return cloud;
}

TEST_P(CropAndMeasure, MeasuresVolumeAndDeviationOfCroppedMound)
{
    options.crop = "-1.5,-1.25,1.75,1.5";
    options.base = "rim";
    options.check = 0.1;
    const Mesh mesh = compute_mesh(make_sloped_mound());
    EXPECT_EQ(mesh.describe_topology(), "1 part, 1 border, genus 0");
    EXPECT_NEAR(mesh.compute_max_abs([](Vec position) { return position.x - 0.125; }), 1.625, 1e-5);
    EXPECT_NEAR(mesh.get_report_value("base_area"), 3.25 * 2.75, 1e-3);
    EXPECT_NEAR(mesh.get_report_value("volume_above") - mesh.get_report_value("volume_below"),
                MOUND_VOLUME, 0.015 * MOUND_VOLUME);
    EXPECT_GT(mesh.get_report_value("rms"), 0);
    EXPECT_LT(mesh.get_report_value("rms"), 0.002);
}

TEST_P(CropAndMeasure, CropBoxClipsClosedSurface)
{
    options.crop = "-2,-2,0,2,2,2";
    options.surface = IPIA_SURFACE_CLOSED;
    const Mesh mesh = compute_mesh(make_sphere(1500));
    EXPECT_EQ(mesh.describe_topology(), "1 part, 0 borders, genus 0");
    EXPECT_NEAR(mesh.compute_volume(), 2 * M_PI / 3, 0.03);
}

TEST_P(CropAndMeasure, TransfersScalarsByMeanAndLabelsByMajority)
{
    const Cloud cloud = make_sphere(2000);
    std::vector<float> normals;
    std::vector<double> rows;
    for (const Vec position : cloud.points) {
        normals.insert(normals.end(), {float(position.x), float(position.y), float(position.z)});
        rows.insert(rows.end(), {1e9 + position.x, position.y < 0 ? 2.0 : 66.0});
    }
    options.carry = "time";
    options.carry_labels = "kind";
    options.resolution = 16;
    ipia_cloud *input = nullptr;
    throw_on_error(ipia_cloud_create_carrying(&cloud.points[0].x, normals.data(), nullptr, nullptr,
                                              rows.data(), cloud.points.size(), &options, &input));
    const Handle<ipia_cloud> input_owner(input, ipia_cloud_free);
    ipia_mesh *result = nullptr;
    throw_on_error(ipia_reconstruct(context, input, &options, &result));
    const Handle<ipia_mesh> mesh(result, ipia_mesh_free);
    const double *row = ipia_mesh_values(result);
    for (const Vec position : copy_mesh(result).vertices) {
        ASSERT_NEAR(row[0], 1e9 + position.x, 0.03);
        ASSERT_TRUE(row[1] == (position.y < 0 ? 2 : 66) ||
                    (std::abs(position.y) < 0.08 && (row[1] == 2 || row[1] == 66)));
        row += 2;
    }

    const TemporaryDirectory directory;
    options.ascii = 1;
    throw_on_error(ipia_mesh_write(result, (directory / "a.ply").c_str(), &options));
    const std::string text = read_file_content(directory / "a.ply");
    EXPECT_PRED2(contains, text, "property double time\nproperty int kind\n");
    std::istringstream first_row(text.substr(text.find("end_header") + 10));
    std::array<double, 5> written{};
    for (double &value : written)
        first_row >> value;
    EXPECT_EQ(written[3], ipia_mesh_values(result)[0]);
    EXPECT_EQ(written[4], ipia_mesh_values(result)[1]);
}

/* Near a sharp edge or a corner, the nearest face's normal alone can give the wrong sign. */
TEST_P(CropAndMeasure, SignedDistancesToThinTetrahedronAreCorrect)
{
    const TemporaryDirectory directory;
    const std::string path = directory.write(
        "a.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nv 0 0 9\nf 1 3 2\nf 1 2 4\nf 1 4 3\nf 2 3 4\n");
    ipia_mesh *loaded = nullptr;
    throw_on_error(ipia_mesh_read(path.c_str(), nullptr, &loaded));
    const Handle<ipia_mesh> mesh(loaded, ipia_mesh_free);
    std::mt19937 random(1);
    std::normal_distribution<double> gaussian(0.2, 0.5);
    std::vector<Vec> queries(999);
    for (Vec &position : queries)
        position = {gaussian(random), gaussian(random), 12 * gaussian(random)};
    std::vector<double> distances(queries.size());
    throw_on_error(ipia_mesh_distances(context, loaded, &queries[0].x, queries.size(), nullptr,
                                       distances.data()));
    const Mesh tetrahedron = copy_mesh(loaded);
    for (size_t i = 0; i < queries.size(); i++) {
        const Vec position = queries[i];
        const bool is_inside = std::min({position.x, position.y, position.z,
                                         1 - position.x - position.y - position.z / 9}) > 0;
        Mesh point_mesh;
        point_mesh.vertices = {position};
        point_mesh.faces = {{0, 0, 0}};
        ASSERT_NEAR(distances[i],
                    (is_inside ? -1 : 1) * compute_hausdorff_distance(point_mesh, tetrahedron),
                    1e-5)
            << i;
    }
}

INSTANTIATE_FOR_VARIANTS(CropAndMeasure,
                         mark_slow_variants(get_all_variants(), SlowVariants::reversed));

} // namespace

/* Output file formats. tests/python also reads the files back with Open3D and trimesh. */
#include "tests/support/files.h"
#include "tests/support/meshes.h"

#include <gtest/gtest.h>

#include <cstring>
#include <sys/stat.h>
#include <unistd.h>

namespace
{

class Writing : public testing::Test
{
protected:
    Writing()
    {
        collect_messages(options, messages);
    }

    void create_test_mesh(Vec translation)
    {
        Cloud cloud = make_sphere(300).with_transform(1, translation);
        for (size_t i = 0; i < 900; i++)
            cloud.colors.push_back(static_cast<uint8_t>(i / 4 + i % 3));
        options.attributes |= IPIA_VERTEX_NORMALS | IPIA_VERTEX_CONFIDENCE;
        handle = create_mesh_handle(cloud, options);
        mesh = copy_mesh(handle.get());
    }

    std::string write(const std::string &name)
    {
        throw_on_error(ipia_mesh_write(handle.get(), (directory / name).c_str(), &options));
        return read_file_content(directory / name);
    }

    TemporaryDirectory directory;
    ipia_options options = ipia_default_options();
    std::string messages;
    Handle<ipia_mesh> handle{nullptr, ipia_mesh_free};
    Mesh mesh;
};

constexpr Vec georeferenced_offset = {665187.5, 5648349.9, 241.7};

template <class T>
T read_binary_value(const std::string &bytes, size_t byte_offset)
{
    T value;
    memcpy(&value, bytes.substr(byte_offset, sizeof value).data(), sizeof value);
    return value;
}

TEST_F(Writing, PlyAndObjRoundTripPositionsColorsAndNormals)
{
    for (const Vec translation : {Vec{0, 0, 0}, georeferenced_offset}) {
        create_test_mesh(translation);
        EXPECT_PRED2(contains, write("a.PLY"),
                     translation.x ? "property double x" : "property float x");
        write("a.obj");
        for (const char *name : {"a.PLY", "a.obj"}) {
            const Cloud loaded = read_cloud_files({directory / name});
            ASSERT_EQ(loaded.points.size(), mesh.vertices.size());
            EXPECT_TRUE(loaded.colors == mesh.colors);
            for (size_t v = 0; v < loaded.points.size(); v++) {
                ASSERT_LT(length(loaded.points[v] - mesh.vertices[v]), 1e-6);
                ASSERT_NEAR(loaded.normals[v].z / length(loaded.normals[v]),
                            mesh.normals[3 * v + 2], 1e-5);
            }
        }
    }
}

TEST_F(Writing, PlyFacesAreUcharIntLists)
{
    create_test_mesh({0, 0, 0});
    const std::string bytes = write("a.ply");
    EXPECT_PRED2(contains, bytes, "property list uchar int vertex_indices\nend_header\n");
    EXPECT_EQ(bytes[bytes.size() - 13], 3);
    EXPECT_EQ(read_binary_value<Face>(bytes, bytes.size() - 12), mesh.faces.back());
}

TEST_F(Writing, StlWarnsOfFloat32PrecisionLoss)
{
    create_test_mesh({0, 0, 0});
    const std::string bytes = write("a.stl");
    EXPECT_EQ(bytes.size(), 84 + 50 * mesh.faces.size());
    EXPECT_EQ(read_binary_value<uint32_t>(bytes, 80), mesh.faces.size());
    EXPECT_FLOAT_EQ(read_binary_value<float>(bytes, 96),
                    static_cast<float>(mesh.vertices[mesh.faces[0][0]].x));
    EXPECT_EQ(messages, "");
    create_test_mesh(georeferenced_offset);
    write("a.stl");
    EXPECT_PRED2(contains, messages, "lose detail");
}

TEST_F(Writing, GlbStoresOffsetAsNodeTranslation)
{
    create_test_mesh(georeferenced_offset);
    const std::string bytes = write("a.glb");
    EXPECT_EQ(read_binary_value<uint32_t>(bytes, 8), bytes.size());
    const double offset = std::stod(bytes.substr(bytes.find("\"translation\":[") + 15, 30));
    const size_t positions_offset =
        28 + read_binary_value<uint32_t>(bytes, 12) + 12 * mesh.faces.size();
    EXPECT_NEAR(offset + read_binary_value<float>(bytes, positions_offset), mesh.vertices[0].x,
                1e-6);
}

TEST_F(Writing, CancellationPreservesExistingFileAndRemovesTemporary)
{
    create_test_mesh({0, 0, 0});
    directory.write("a.ply", "earlier");
    options.progress = [](void * /*user*/, const char * /*stage*/, double /*fraction*/) {
        return 1;
    };
    EXPECT_EQ(ipia_mesh_write(handle.get(), (directory / "a.ply").c_str(), &options),
              IPIA_CANCELLED);
    EXPECT_EQ(read_file_content(directory / "a.ply"), "earlier");
    EXPECT_EQ(list_files(directory / "").size(), 1U);
}

TEST_F(Writing, ReplacementPreservesSymlinksAndPermissions)
{
    create_test_mesh({0, 0, 0});
    const std::string target = directory.write("target.ply", "earlier");
    ASSERT_EQ(chmod(target.c_str(), 0640), 0);
    ASSERT_EQ(symlink("target.ply", (directory / "link.ply").c_str()), 0);
    const std::string written = write("link.ply");
    EXPECT_TRUE(read_file_content(target) == written);
    struct stat file_status = {};
    ASSERT_EQ(stat(target.c_str(), &file_status), 0);
    EXPECT_EQ(file_status.st_mode & 0777, 0640U);
}

} // namespace

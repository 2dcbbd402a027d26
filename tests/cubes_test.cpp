/* Marching cubes gives closed, consistently oriented manifolds for any corner signs. */
#include "tests/support/grids.h"

namespace
{

class MarchingCubes : public GridTest
{
protected:
    /* Contours the field that equals `value` at the corners 0 to 31 of each axis, and is positive
     * elsewhere. */
    Mesh contour_field(const std::function<float(int, int, int)> &value)
    {
        build_grid(make_random_samples(6000, 1, false), 5, false);
        const reference::Columns columns = map_columns(fine.grid);
        const octree tree = make_test_octree();
        std::vector<float> corners(size_t{tree.brick_count} * BRICK_SIZE, 1);
        for (int i = 0; i < 32 * 32 * 32; i++)
            corners[columns.at({i % 32, i / 32 % 32, i / 1024})] =
                value(i % 32, i / 32 % 32, i / 1024);
        return contour_octree(tree, upload(corners));
    }

    /* Runs marching cubes, and checks that vertex snapping preserves the topology. */
    Mesh contour_octree(const octree &tree, const float *corners)
    {
        const isosurface device_mesh = march_cubes(dev, &tree, corners);
        Mesh mesh = download_test_mesh(device_mesh);
        snapped_mesh = download_test_mesh(snap_vertices(dev, device_mesh));
        EXPECT_EQ(snapped_mesh.describe_topology(), mesh.describe_topology());
        return mesh;
    }

    /* Returns the mesh with coordinates in cells of the finest level. */
    Mesh download_test_mesh(const isosurface &device_mesh)
    {
        octree tree = device_mesh.octree;
        std::vector<brick> bricks[MAX_DEPTH + 1];
        for (int depth = FIRST_DEPTH; depth <= tree.finest_depth; depth++) {
            grid &g = tree.levels[depth].grid;
            bricks[depth] = download(g.bricks, g.count);
            g.bricks = bricks[depth].data();
        }
        Mesh mesh;
        for (const cell_vertex &v : download(device_mesh.vertices, device_mesh.vertex_count)) {
            double position[3];
            get_vertex_position(&tree, &v, position);
            mesh.vertices.push_back((1 << tree.finest_depth) *
                                    Vec{position[0], position[1], position[2]});
            vertices_by_depth[find_brick_level(&tree, v.corner / BRICK_SIZE)->grid.depth]++;
        }
        for (const triangle &t : download(device_mesh.triangles, device_mesh.triangle_count))
            mesh.faces.push_back({t.vertex[0], t.vertex[1], t.vertex[2]});
        return mesh;
    }

    /* Adds a random correction of at most `amplitude` to each active coefficient, in place of a
     * solve. */
    void perturb_coefficients(const grid_level &grid_data, float amplitude)
    {
        std::vector<float> values =
            download(grid_data.coefficients, get_active_column_count(&grid_data.grid));
        for (float &value : values)
            value += amplitude * make_random_values(1)[0];
        device_upload(dev, grid_data.coefficients, values.data(), values.size() * sizeof(float));
    }

    Mesh snapped_mesh;
    int vertices_by_depth[MAX_DEPTH + 1] = {};
};

/* Counts the edge-connected groups of cube corners in `inside_mask`. Each gives one connected
 * component of the mesh. */
int count_corner_components(int inside_mask)
{
    int component_count = 0;
    for (; inside_mask; component_count++) {
        int component_mask = inside_mask & -inside_mask;
        for (int k = 0; k < 8 * 24; k++)
            component_mask |= inside_mask & ((component_mask >> (k % 8)) & 1)
                                                << (k % 8 ^ 1 << (k / 8 % 3));
        inside_mask &= ~component_mask;
    }
    return component_count;
}

TEST_P(MarchingCubes, All256CasesGiveClosedSurfaces)
{
    const Mesh mesh = contour_field([](int x, int y, int z) {
        const int case_index = x / 4 + 8 * (y / 4) + 64 * (z / 4),
                  corner = x % 4 + 2 * (y % 4) + 4 * (z % 4);
        return case_index < 256 && ((x | y | z) & 2) == 0 && (case_index >> corner) & 1 ? -1.0F
                                                                                        : 1.0F;
    });
    int component_count = 0;
    for (int inside_mask = 0; inside_mask < 256; inside_mask++)
        component_count += count_corner_components(inside_mask);
    EXPECT_EQ(
        mesh.describe_topology().rfind(std::to_string(component_count) + " parts, 0 borders", 0),
        0U)
        << mesh.describe_topology();
    EXPECT_GT(mesh.compute_volume(), 0);
}

TEST_P(MarchingCubes, RandomFieldsGiveClosedManifolds)
{
    for (const float bias : {-0.6F, 0.0F, 0.6F}) {
        /* Rounding makes some corners exactly 0. */
        const Mesh mesh = contour_field([&](int /*x*/, int /*y*/, int z) {
            return z > 9 ? 1 : std::round(8 * (make_random_values(1)[0] + bias));
        });
        EXPECT_PRED2(contains, mesh.describe_topology(), ", 0 borders");
        EXPECT_GT(mesh.compute_volume(), 0);
    }
}

TEST_P(MarchingCubes, SphereVolumeMatchesAnalyticValue)
{
    const Mesh mesh = contour_field([](int x, int y, int z) {
        return static_cast<float>(std::hypot(x - 15.3, y - 15.6, z - 16.1) - 12);
    });
    EXPECT_EQ(mesh.describe_topology(), "1 part, 0 borders, genus 0");
    EXPECT_NEAR(mesh.compute_volume() / (4 * M_PI / 3 * 12 * 12 * 12), 1, 0.01);
}

TEST_P(MarchingCubes, SnappingReducesFaceCountAndRemovesSlivers)
{
    const Mesh mesh = contour_field([](int x, int y, int z) {
        return static_cast<float>(std::hypot(x - 15.3, y - 15.6, z - 16.1) - 12);
    });
    EXPECT_GT(mesh.compute_sliver_fraction(), 0.05);
    EXPECT_EQ(snapped_mesh.compute_sliver_fraction(), 0);
    EXPECT_LT(3 * snapped_mesh.faces.size(), 2 * mesh.faces.size());
    EXPECT_NEAR(snapped_mesh.compute_volume() / mesh.compute_volume(), 1, 0.004);
}

TEST_P(MarchingCubes, RandomRefinementGivesClosedManifolds)
{
    for (int trial = 0; trial < 4; trial++) {
        const auto refine_at_random = [&](grid_level &parent_level,
                                          std::vector<child_masks> &sets) {
            if (parent_level.grid.depth ==
                FIRST_DEPTH) { /* perturb, then recompute the sign changes */
                perturb_coefficients(parent_level, 12);
                sets = download(create_child_masks(dev, &parent_level, &sample_input, nullptr),
                                parent_level.grid.count);
            }
            for (child_masks &children : sets) {
                children.solved &=
                    static_cast<uint8_t>(parent_level.grid.depth < 3 ? 0xFF : random_());
                children.subdivided &=
                    static_cast<uint8_t>(random_() & (trial % 2 ? random_() : 0xFF));
            }
        };
        build_grid(make_random_samples(12, 1, false), 6, false, refine_at_random);
        perturb_coefficients(fine, 30);
        const octree tree = make_test_octree();
        float *corners = DEVICE_ALLOCATE(dev, float, size_t{tree.brick_count} * BRICK_SIZE);
        for (int depth = FIRST_DEPTH; depth <= tree.finest_depth; depth++)
            sample_corners(dev, &levels[depth].grid, levels[depth].coefficients,
                           0.04F * static_cast<float>(depth % 4), 1,
                           corners + size_t{tree.levels[depth].first_brick} * BRICK_SIZE);
        const Mesh mesh = contour_octree(tree, corners);
        EXPECT_LT(snapped_mesh.faces.size(), mesh.faces.size()) << trial;
        EXPECT_PRED2(contains, mesh.describe_topology(), ", 0 borders") << trial;
        EXPECT_GT(mesh.compute_volume(), 0);
    }
    for (const int depth : {3, 4, 5, 6})
        EXPECT_GT(vertices_by_depth[depth], 0) << depth;
}

INSTANTIATE_FOR_VARIANTS(MarchingCubes,
                         mark_slow_variants(get_all_variants(), SlowVariants::reversed));

} // namespace

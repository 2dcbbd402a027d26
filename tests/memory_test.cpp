/* Every allocation failure returns an error status and leaks no memory. */
#include "tests/emulation/emulation.h"
#include "tests/support/allocations.h"
#include "tests/support/backends.h"
#include "tests/support/files.h"

namespace
{

/* Fails each allocation of `operation` in turn. A single failure may be recovered from, because the
 * pool retries with a smaller slab. If all later allocations fail too, `operation` must fail. */
void fail_each_allocation(const std::function<ipia_status()> &operation)
{
    ASSERT_EQ(operation(), IPIA_OK) << ipia_last_error();
    const long initial_allocations = count_live_allocations();
    for (const bool fail_subsequent : {true, false}) {
        long count = 0, recovered_count = 0;
        for (;; count++) {
            fail_allocation_after(count, fail_subsequent);
            const ipia_status status = operation();
            if (!stop_fault_injection())
                break;
            ASSERT_EQ(count_live_allocations(), initial_allocations) << count;
            recovered_count += status == IPIA_OK;
            ASSERT_TRUE(status == IPIA_OK ||
                        (status == IPIA_ERROR_MEMORY && contains(ipia_last_error(), "memory")))
                << count << ": " << ipia_last_error();
        }
        EXPECT_GT(count, 0);
        EXPECT_LE(recovered_count, fail_subsequent ? 0 : 2);
    }
}

class Memory : public BackendTest
{
protected:
    void SetUp() override
    {
        BackendTest::SetUp();
        if (IsSkipped())
            return;
#ifdef IPIA_EMULATED
        emulation.unguarded = true;
#endif
        small_slab_ops_ = *GetParam().get_ops();
        small_slab_ops_.slab_bytes = 1 << 20;
        options.resolution = 6;
        options.max_iterations = 2;
        options.threads = 1;
    }

    /* Creates a context, fits and evaluates a field, and extracts its mesh or curves. */
    ipia_status run_full_pipeline(const ipia_cloud *cloud)
    {
        ipia_context *local_context = nullptr;
        ipia_field *field = nullptr;
        ipia_mesh *mesh = nullptr;
        ipia_curves *curves = nullptr;
        double value = 0;
        ipia_status status = context_open(&small_slab_ops_, 0, &local_context);
        if (status == IPIA_OK)
            status = ipia_fit(local_context, cloud, &options, &field);
        if (status == IPIA_OK)
            status = ipia_field_evaluate(field, cloud->min, 1, &value, nullptr);
        if (status == IPIA_OK)
            status = cloud->dimensions == 3 ? ipia_field_mesh(field, nullptr, &mesh)
                                            : ipia_field_curves(field, nullptr, &curves);
        ipia_curves_free(curves);
        ipia_mesh_free(mesh);
        ipia_field_free(field);
        ipia_context_free(local_context);
        return status;
    }

private:
    backend_ops small_slab_ops_{};
};

/* This sequence occurs when a tile runs out of memory and is split. */
TEST_P(Memory, StageTimesAreValidAfterRecoveredFailure)
{
    run_report record = {};
    job test_job = {};
    test_job.dev = dev;
    test_job.options = &options;
    test_job.report = &record;
    job_begin(&test_job, dev, STAGE_PREPARE);
    EXPECT_EQ(device_allocate(dev, SIZE_MAX), nullptr);
    EXPECT_EQ(job_begin_stage(&test_job, STAGE_CUBES, 0), IPIA_ERROR_MEMORY);
    device_begin(dev, dev);
    EXPECT_EQ(job_begin_stage(&test_job, STAGE_PARTS, 0), IPIA_OK);
    EXPECT_EQ(job_end(&test_job), IPIA_OK) << ipia_last_error();
    for (const double seconds : record.stage_seconds)
        EXPECT_GE(seconds, 0);
}

TEST_P(Memory, HandlesEachAllocationFailureForUnorientedScanSlow)
{
    Cloud cloud = make_sphere(150)
                      .filter_points([](Vec position) { return position.z > 0; })
                      .without_normals();
    cloud.points.push_back({1e6, 0, 0});
    cloud.colors.assign(3 * cloud.points.size(), 99);
    options.attributes |= IPIA_VERTEX_NORMALS | IPIA_VERTEX_CONFIDENCE;
    if (!contains(testing::UnitTest::GetInstance()->current_test_info()->name(), "/Cpu"))
        options.seen_from = IPIA_SEEN_AROUND; /* the viewpoint search is slow under emulation */
    const Handle<ipia_cloud> handle = cloud.create_handle();
    fail_each_allocation([&] { return run_full_pipeline(handle.get()); });
}

TEST_P(Memory, HandlesEachAllocationFailureInPaperCurveFit)
{
    const double constraint[3] = {0, 0, -1};
    options.method = IPIA_METHOD_PAPER;
    options.constraints = constraint;
    options.constraint_count = 1;
    const Handle<ipia_cloud> handle = make_flower_curve(40).create_handle();
    fail_each_allocation([&] { return run_full_pipeline(handle.get()); });
}

TEST_P(Memory, RepeatedCallsDoNotLeakSlow)
{
    const Handle<ipia_cloud> cloud = make_sphere(30).create_handle();
    options.resolution = 3;
    long initial_allocations = 0;
    const int call_count =
        dev->backend.ops->shares_host_memory ? 1000 : 100; /* emulation is slow */
    for (int call = 0; call <= call_count; call++) {
        ipia_mesh *mesh = nullptr;
        ASSERT_EQ(call % 2 ? run_full_pipeline(cloud.get())
                           : ipia_reconstruct(context, cloud.get(), &options, &mesh),
                  IPIA_OK);
        ipia_mesh_free(mesh);
        initial_allocations = call ? initial_allocations : count_live_allocations();
    }
    EXPECT_EQ(count_live_allocations(), initial_allocations);
    EXPECT_EQ(dev->pool.allocated_bytes, 0U);
}

INSTANTIATE_FOR_VARIANTS(Memory, mark_slow_variants(get_main_variants(), SlowVariants::reversed));

TEST(FileMemory, HandlesEachAllocationFailureInReading)
{
    for (const std::string &path : list_files(IPIA_SOURCE "/tests/data")) {
        if (contains(path, "generate"))
            continue;
        SCOPED_TRACE(path);
        fail_each_allocation([&] {
            const char *const inputs[] = {path.c_str(), path.c_str()};
            ipia_cloud *cloud = nullptr;
            const ipia_status status = read_cloud(inputs, 2, nullptr, false, &cloud);
            ipia_cloud_free(cloud);
            return status;
        });
    }
}

TEST(FileMemory, HandlesEachAllocationFailureInMeshSamplingAndDistancesSlow)
{
    const TemporaryDirectory directory;
    /* A pyramid on a concave base, with one flipped face and one line continuation, and a
     * tetrahedron. */
    const std::string path = directory.write(
        "a.obj", "v 0 0 0\nv 2 1 0\nv 4 0 0\nv 2 4 0\nv 2 2 3\nf 1 4 \\\n3 2\nf 2 1 5\nf 2 3 5\n"
                 "f 3 4 5\nf 4 1 5\nv 9 0 0\nv 8 0 0\nv 8 1 0\nv 8 0 1\n"
                 "f 6 7 8\nf 6 9 7\nf 7 9 8\nf 8 9 6\n");
    ipia_options options = ipia_default_options();
    options.backend = IPIA_BACKEND_CPU;
    options.threads = 1;
    fail_each_allocation([&] {
        const char *const input = path.c_str();
        const double point[3] = {2, 2, 1};
        double distance = 0;
        ipia_cloud *cloud = nullptr;
        ipia_mesh *mesh = nullptr;
        ipia_status status = ipia_mesh_read(input, &options, &mesh);
        if (status == IPIA_OK)
            status = ipia_mesh_distances(nullptr, mesh, point, 1, &options, &distance);
        if (status == IPIA_OK)
            status = ipia_cloud_read(&input, 1, &options, &cloud);
        EXPECT_TRUE(status != IPIA_OK || distance < 0);
        ipia_cloud_free(cloud);
        ipia_mesh_free(mesh);
        return status;
    });
}

TEST(FileMemory, HandlesEachAllocationFailureFromReadToWriteSlow)
{
    const TemporaryDirectory directory;
    std::string rows = "x y z nx ny nz heat\n";
    for (const Vec position : make_rectangle({0, 0, 0}, {1, 0, 0}, {0, 1, 0}, 0.15).points)
        rows += std::to_string(position.x) + " " + std::to_string(position.y) + " -1 0 0 1 7\n";
    const std::string scan_path = directory.write("a.xyz", rows),
                      poses_path = directory.write("poses", "0 0 0 1 0 0 0 1\n"),
                      crop_path = directory.write(
                          "site",
                          R"({"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [0, 1]]]})"),
                      base_path =
                          directory.write("a.obj", "v -1 -1 0\nv 4 -1 0\nv -1 4 0\nf 1 2 3\n"),
                      output_path = directory / "b.ply";
    ipia_options options = ipia_default_options();
    options.backend = IPIA_BACKEND_CPU;
    options.resolution = 6;
    options.threads = 1;
    options.poses = poses_path.c_str();
    options.seen_from = IPIA_SEEN_AROUND; /* skips the slow viewpoint search, tested above */
    options.carry = "heat";
    options.crop = crop_path.c_str();
    options.base = base_path.c_str();
    options.check = 0.2;
    ipia_context *raw_context = nullptr;
    throw_on_error(ipia_context_create(&options, &raw_context));
    const Handle<ipia_context> context(raw_context, ipia_context_free);
    const char *const input = scan_path.c_str();
    const auto run_job = [&] {
        ipia_cloud *cloud = nullptr;
        ipia_mesh *mesh = nullptr;
        ipia_status status = ipia_cloud_read(&input, 1, &options, &cloud);
        if (status == IPIA_OK)
            status = ipia_reconstruct(raw_context, cloud, &options, &mesh);
        if (status == IPIA_OK)
            status = ipia_mesh_write(mesh, output_path.c_str(), nullptr);
        ipia_mesh_free(mesh);
        ipia_cloud_free(cloud);
        return status;
    };
    fail_each_allocation(run_job);

    const std::string polygons_path =
        directory.write("polygons", R"({"type": "MultiPolygon", "coordinates":
        [[[[0, 0], [1, 1], [1, 0], [0, 1]]], [[[0, 0], [1, 0], [0, 1]]]]})");
    options.crop = polygons_path.c_str();
    options.base = "rim";
    options.crs = "+proj=utm +zone=10 +datum=WGS84 +vunits=ft";
    fail_each_allocation(run_job);
}

TEST(FileMemory, HandlesEachAllocationFailureInWritingSlow)
{
    const TemporaryDirectory directory;
    const Handle<ipia_mesh> mesh = create_mesh_handle(make_sphere(50), ipia_default_options());
    for (const char *name : {"a.ply", "a.obj", "a.stl", "a.glb", "a.png"}) {
        const std::string path = directory / name;
        fail_each_allocation([&] { return ipia_mesh_write(mesh.get(), path.c_str(), nullptr); });
    }
    EXPECT_EQ(list_files(directory / "").size(), 5U);
}

} // namespace

/* The contracts of the public API other than mesh geometry: errors, threading and callbacks. */
#include "tests/emulation/emulation.h"
#include "tests/support/backends.h"
#include "tests/support/host.h"

#include <algorithm>
#include <filesystem>
#include <thread>

namespace
{

using ApiCalls = BackendTest;

void expect_error(const Cloud &cloud, const ipia_options &options, ipia_status status,
                  const char *expected_message)
{
    auto *mesh = reinterpret_cast<ipia_mesh *>(&status);
    EXPECT_EQ(ipia_reconstruct(nullptr, cloud.create_handle().get(), &options, &mesh), status)
        << expected_message;
    EXPECT_EQ(mesh, nullptr);
    EXPECT_PRED2(contains, ipia_last_error(), expected_message);
}

template <class T, class Value>
ipia_options make_options(T ipia_options::*member, Value value)
{
    ipia_options options = ipia_default_options();
    options.*member = value;
    return options;
}

bool are_meshes_equal(const Mesh &a, const Mesh &b)
{
    return a.vertices == b.vertices && a.faces == b.faces && a.colors == b.colors;
}

#ifdef IPIA_EMULATED
TEST(Cusparse, UnloadsLibraryOnRejectionAndOnContextFree)
{
    const int initial_count = add_sparse_references(0);
    int total_loaded = 0;
    for (const int minor : {5, 6}) { /* one minor version matches CUDA 12, the other CUDA 13 */
        emulation = {};
        emulation.sparse_minor = minor;
        ipia_context *context = nullptr;
        throw_on_error(context_open(ipia_cuda_backend(IPIA_VERSION), 0, &context));
        reconstruct_mesh(make_sphere(300), ipia_default_options(), context);
        total_loaded += add_sparse_references(0) - initial_count;
        ipia_context_free(context);
        EXPECT_EQ(add_sparse_references(0), initial_count);
    }
    emulation = {};
    EXPECT_EQ(total_loaded, 1);
}
#endif

TEST(Report, SerializesNonFiniteNumbersAsNull)
{
    run_report record = {};
    record.backend = "inf \\\" nan";
    record.noise = INFINITY;
    record.spacing = -NAN;
    char *report = nullptr;
    throw_on_error(format_report_json(&record, &report));
    const std::string json = report;
    ipia_report_free(report);
    EXPECT_NE(json.find("\"spacing\": null,\n  \"noise\": null,"), std::string::npos) << json;
    EXPECT_NE(json.find(R"("backend": "inf \\\" nan")"), std::string::npos) << json;
}

TEST(Options, ErrorNamesInvalidOption)
{
    const Cloud cloud = make_sphere(200);
    expect_error(cloud, {}, IPIA_ERROR_ARGUMENT, "ipia_default_options");
    expect_error(cloud, make_options(&ipia_options::cell_size, NAN), IPIA_ERROR_ARGUMENT,
                 "cell_size");
    expect_error(cloud, make_options(&ipia_options::cell_size, 50), IPIA_ERROR_ARGUMENT,
                 "larger than");
    expect_error(cloud, make_options(&ipia_options::surface, 9), IPIA_ERROR_ARGUMENT, "surface");
    expect_error(cloud, make_options(&ipia_options::sigma, 1), IPIA_ERROR_ARGUMENT, "paper");
    expect_error(make_flower_curve(100), ipia_default_options(), IPIA_ERROR_ARGUMENT, "planar");
    EXPECT_EQ(ipia_reconstruct(nullptr, nullptr, nullptr, nullptr), IPIA_ERROR_ARGUMENT);
}

/* These offsets are part of the ABI of released versions. */
TEST(Options, ReleasedMemberOffsetsAreStable)
{
    EXPECT_EQ(offsetof(ipia_options, tolerance), 40U);
    EXPECT_EQ(offsetof(ipia_options, offsets), 88U);
    EXPECT_EQ(offsetof(ipia_options, user), 136U);
}

TEST(Options, AcceptsLargerStructUnlessUnknownMemberIsSet)
{
    struct {
        ipia_options known;
        double unknown_member;
    } extended_options{};
    ipia_options_init(&extended_options.known, sizeof extended_options);
    EXPECT_NO_THROW(create_mesh_handle(make_sphere(200), extended_options.known));
    extended_options.unknown_member = 1;
    expect_error(make_sphere(200), extended_options.known, IPIA_ERROR_ARGUMENT, "later ipia");
}

TEST(Limits, RejectsTooSmallCellSizeAndSuggestsValidOne)
{
    expect_error(make_sphere(2000), make_options(&ipia_options::cell_size, 1e-9), IPIA_ERROR_LIMIT,
                 "use a cell size of");
    const domain requested_domain = {{}, 12, 0.001};
    const scan_statistics statistics = {0.01, 0, 10};
    EXPECT_EQ(check_fit_memory(&requested_domain, &statistics, 1000, false, 1e9),
              IPIA_ERROR_MEMORY);
    EXPECT_PRED2(contains, ipia_last_error(), "954 MiB are free");
    const std::string message = ipia_last_error();
    const domain suggested_domain = {{}, 12, std::stod(message.substr(message.rfind(" of ") + 4))};
    EXPECT_EQ(check_fit_memory(&suggested_domain, &statistics, 1000, false, 1e9), IPIA_OK);
}

TEST(InputData, RejectsDegenerateClouds)
{
    Cloud coincident, collinear;
    for (int i = 0; i < 500; i++) {
        coincident.add({1, 2, 3}, {0, 0, 1});
        collinear.add(Vec{5, 5, 5} + 0.1 * i * Vec{1, 2, 3}, {0, 0, 1});
    }
    expect_error(coincident, ipia_default_options(), IPIA_ERROR_DATA, "one place");
    expect_error(collinear, ipia_default_options(), IPIA_ERROR_DATA, "one line");
    EXPECT_THROW(Cloud().create_handle(), std::runtime_error);
    EXPECT_THROW(coincident.with_transform(NAN, {0, 0, 0}).create_handle(), std::runtime_error);
}

TEST(InputData, TinyCloudsGiveManifoldOrDataError)
{
    for (int count = 3; count < 60; count++) {
        const Cloud cloud = make_sphere(count).with_noise(0.1 * (count % 4));
        ipia_options options = make_options(&ipia_options::surface, count % 3);
        options.method = count % 5 == 0;
        ipia_mesh *mesh = nullptr;
        const ipia_status status = ipia_reconstruct(
            nullptr, (count % 2 ? cloud : cloud.without_normals()).create_handle().get(), &options,
            &mesh);
        if (status == IPIA_OK)
            EXPECT_PRED2(contains, copy_mesh(mesh).describe_topology(), "genus") << count;
        else
            EXPECT_EQ(status, IPIA_ERROR_DATA) << count << ipia_last_error();
        ipia_mesh_free(mesh);
    }
}

TEST(Threads, MeshIsIndependentOfThreadCountSlow)
{
    Cloud cloud = make_sphere(40000).with_noise(0.002).filter_points(
        [](Vec position) { return position.z < 0.5; });
    for (size_t i = 0; i < 3 * cloud.points.size(); i++)
        cloud.colors.push_back(static_cast<uint8_t>(i * i));
    for (int configuration = 0; configuration < 3; configuration++) {
        ipia_options options = make_options(&ipia_options::backend, IPIA_BACKEND_CPU);
        options.normals = configuration == 1 ? IPIA_NORMALS_ESTIMATE : IPIA_NORMALS_AUTO;
        options.method = configuration == 2;
        options.max_iterations = 10;
        options.threads = 1;
        const Mesh expected = reconstruct_mesh(cloud, options);
        for (const int thread_count : {2, 5}) {
            options.threads = thread_count;
            EXPECT_TRUE(are_meshes_equal(reconstruct_mesh(cloud, options), expected))
                << configuration << ' ' << thread_count;
        }
    }
}

TEST(Threads, LargeThreadCountIsReducedByFewBusyCoresSlow)
{
    EXPECT_EQ(count_threads_to_remove(16, 0), 0);
    EXPECT_EQ(count_threads_to_remove(16, 1), 1);
    EXPECT_EQ(count_threads_to_remove(16, 4), 4);
    EXPECT_EQ(count_threads_to_remove(16, 16), 0); /* all cores busy, as during another run */
    EXPECT_EQ(count_threads_to_remove(2, 1), 0);
}

TEST(Threads, AffinityIsRestoredAfterSpreadingSlow)
{
    cpu_set_t initial_affinity;
    ASSERT_EQ(sched_getaffinity(0, sizeof initial_affinity, &initial_affinity), 0);
    distribute_threads(CPU_COUNT(&initial_affinity));
    for (const auto &task : std::filesystem::directory_iterator("/proc/self/task")) {
        cpu_set_t affinity = initial_affinity; // unchanged if the thread has exited
        sched_getaffinity(std::stoi(task.path().filename()), sizeof affinity, &affinity);
        EXPECT_TRUE(CPU_EQUAL(&initial_affinity, &affinity)) << task.path();
    }
}

TEST_P(ApiCalls, ConcurrentReconstructionsMatchSequential)
{
    const Cloud first_cloud = make_sphere(1500).without_normals(), second_cloud = make_torus(40);
    ipia_context *second_context = nullptr;
    throw_on_error(context_open(GetParam().get_ops(), 0, &second_context));
    const Handle<ipia_context> owner(second_context, ipia_context_free);
    Mesh meshes[2];
    std::thread worker(
        [&] { meshes[1] = reconstruct_mesh(second_cloud, options, second_context); });
    meshes[0] = compute_mesh(first_cloud);
    worker.join();
    EXPECT_TRUE(are_meshes_equal(meshes[0], compute_mesh(first_cloud)));
    EXPECT_TRUE(are_meshes_equal(meshes[1], compute_mesh(second_cloud)));
}

TEST_P(ApiCalls, MeshMatchesPortableCpuBackend)
{
    ipia_context *portable = nullptr;
    throw_on_error(context_open(get_cpu_backend(CPU_PORTABLE), 0, &portable));
    const Handle<ipia_context> owner(portable, ipia_context_free);
    const Cloud cloud = make_torus(60).with_noise(0.003).filter_points(
        [](Vec position) { return position.x < 0.6; });
    options.resolution = 48;
    const Mesh expected = reconstruct_mesh(cloud, options, portable), mesh = compute_mesh(cloud);
    EXPECT_EQ(mesh.describe_topology(), expected.describe_topology());
    EXPECT_NEAR(mesh.compute_area() / expected.compute_area(), 1, 1e-4);
    EXPECT_NEAR(mesh.compute_volume() / expected.compute_volume(), 1, 1e-4);
}

TEST_P(ApiCalls, ProgressIsMonotonicAndEveryCallbackCanCancel)
{
    struct ProgressLog {
        std::vector<double> fractions;
        size_t cancel_call_number = 0;
    } progress_log;
    options.resolution = 8;
    options.user = &progress_log;
    options.progress = [](void *user, const char * /*stage*/, double fraction) {
        auto *state = static_cast<ProgressLog *>(user);
        state->fractions.push_back(fraction);
        return static_cast<int>(state->fractions.size() == state->cancel_call_number);
    };
    const Handle<ipia_cloud> cloud = make_sphere(200).without_normals().create_handle();
    ipia_mesh *mesh = nullptr;
    do {
        progress_log = {{}, progress_log.cancel_call_number + 1};
        EXPECT_EQ(dev->pool.allocated_bytes, 0U);
    } while (ipia_reconstruct(context, cloud.get(), &options, &mesh) == IPIA_CANCELLED);
    EXPECT_NE(mesh, nullptr);
    ipia_mesh_free(mesh);
    EXPECT_EQ(progress_log.fractions.size() + 1, progress_log.cancel_call_number);
    EXPECT_TRUE(std::is_sorted(progress_log.fractions.begin(), progress_log.fractions.end()));
    EXPECT_EQ(progress_log.fractions.back(), 1);
}

TEST_P(ApiCalls, StopsAtToleranceAndReportsIterationLimit)
{
    options.resolution = 16;
    options.tolerance = 0.01;
    const Mesh converged = compute_mesh(make_sphere(500));
    EXPECT_LE(converged.get_report_value("residual"), 0.01);
    EXPECT_EQ(converged.messages, "");
    options.max_iterations = 1;
    const Mesh capped = compute_mesh(make_sphere(500));
    EXPECT_PRED2(contains, capped.messages, "iteration cap of 1");
    EXPECT_PRED2(contains, capped.report, "\"converged\": false");
}

TEST_P(ApiCalls, FieldStaysValidAfterContextIsReusedAndFreed)
{
    const Handle<ipia_field> field = fit_field(make_sphere(500), options, context);
    const Mesh expected = compute_mesh(make_sphere(500));
    ipia_context_free(context);
    context = nullptr;
    ipia_mesh *mesh = nullptr;
    throw_on_error(ipia_field_mesh(field.get(), nullptr, &mesh));
    EXPECT_TRUE(are_meshes_equal(copy_mesh(mesh), expected));
    ipia_mesh_free(mesh);
}

INSTANTIATE_FOR_VARIANTS(ApiCalls, mark_slow_variants(get_main_variants(), SlowVariants::emulated));

} // namespace

#ifdef IPIA_EMULATED
extern "C" int cudaGetDevice(int *device);
extern "C" int cudaGetLastError();

TEST(EmulatedGpu, PreservesCurrentDeviceAndLastError)
{
    const backend_ops *ops = ipia_cuda_backend(IPIA_VERSION);
    ipia_context *context = nullptr;
    emulation = {false, false, 1000};
    EXPECT_EQ(context_open(ops, 1, &context), IPIA_ERROR_MEMORY);
    EXPECT_EQ(cudaGetLastError(), 0);
    emulation = {};
    throw_on_error(context_open(ops, 1, &context));
    EXPECT_EQ(
        reconstruct_mesh(make_sphere(200), ipia_default_options(), context).describe_topology(),
        "1 part, 0 borders, genus 0");
    ipia_context_free(context);
    int current_device = -1;
    cudaGetDevice(&current_device);
    EXPECT_EQ(current_device, 0);
    EXPECT_EQ(get_current_context(), nullptr)
        << "the calling thread must be left without a CUDA context";
}
#endif

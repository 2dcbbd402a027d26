/* End-to-end tests of the command-line program. */
#include "tests/support/command.h"

#include "tests/support/host.h"
#include <regex>
#include <set>

namespace
{

TEST_F(Command, WritesMeshPreviewReportAndSummaryLine)
{
    ASSERT_EQ(run_shell("ipia reconstruct '" IPIA_SOURCE
                        "/models/knot.ply' -o a.ply --preview a.png --report a.json"),
              0)
        << err;
    EXPECT_EQ(out, "");
    EXPECT_PRED2(contains, err, "20000 points -> ");
    EXPECT_PRED2(contains, err, "closed, 1 part, area ");
    EXPECT_EQ(err.find('\n') + 1, err.size());
    EXPECT_EQ(get_file_content("a.png").substr(1, 3), "PNG");
    EXPECT_GT(get_file_content("a.png").size(), 100000U); /* a blank image compresses to a few kB */
    for (const char *key :
         {"\"backend\"", "\"stage_seconds\"", "\"residual\"", "\"peak_memory_bytes\""})
        EXPECT_PRED2(contains, get_file_content("a.json"), key);
}

TEST_F(Command, InvalidInputPreservesExistingOutput)
{
    directory.write("out.ply", "earlier");
    directory.write("empty.ply", "");
    directory.write("cut.ply", read_file_content(IPIA_SOURCE "/models/torus.ply").substr(0, 5000));
    for (const char *message : {"missing.ply: cannot be opened", "empty.ply: is empty",
                                "cut.ply: is cut off at byte 5000"}) {
        const std::string expected = message;
        EXPECT_EQ(
            run_shell("ipia reconstruct -o out.ply " + expected.substr(0, expected.find(':'))), 1);
        EXPECT_PRED2(contains, err, expected);
        EXPECT_EQ(get_file_content("out.ply"), "earlier");
    }
}

TEST_F(Command, FailedWritePreservesExistingOutput)
{
    directory.write("out.ply", "earlier");
    EXPECT_EQ(run_shell("ulimit -f 20; ipia reconstruct ball.xyz -o out.ply"), 1);
    EXPECT_PRED2(contains, err, "out.ply: cannot be written");
    EXPECT_EQ(get_file_content("out.ply"), "earlier");
    EXPECT_EQ(list_files(directory / "").size(), 2U);
}

TEST_F(Command, ValidatesOutputPathsBeforeReadingInputs)
{
    EXPECT_EQ(run_shell("ipia reconstruct missing.ply -o nowhere/a.ply"), 1);
    EXPECT_PRED2(contains, err, "nowhere/a.ply: cannot be written");
    EXPECT_EQ(run_shell("ln ball.xyz same.ply; ipia reconstruct ball.xyz -o same.ply"), 1);
    EXPECT_PRED2(contains, err, "is an input");
}

TEST_F(Command, UsageErrorExitsWithStatus2AndHint)
{
    const std::pair<std::string, const char *> cases[] = {
        {"", "give a command"},
        {"reconstuct", "did you mean 'reconstruct'"},
        {"reconstruct ball.xyz", "add -o"},
        {"reconstruct ball.xyz -o a.fbx", ".ply, .obj"},
        {"reconstruct ball.xyz -o a.ply --resolutoin 9", "did you mean --resolution"},
        {"reconstruct ball.xyz -o a.ply --surface=shut", "auto|closed|open"},
        {"reconstruct ball.xyz -o a.ply --cell-size -1", "above 0"},
        {"reconstruct ball.xyz -o a.ply --cell-size 1 --resolution 9", "not both"},
    };
    for (const auto &[arguments, hint] : cases) {
        EXPECT_EQ(run_shell("ipia " + arguments), 2) << arguments;
        EXPECT_PRED2(contains, err, hint);
    }
}

TEST_F(Command, PrintsInfoVersionAndHelp)
{
    EXPECT_EQ(run_shell("printf '1 2 3\\n-0.5 7 9' | ipia info /dev/stdin --json"), 0);
    EXPECT_EQ(
        out,
        "{\"points\": 2, \"min\": [-0.5, 2, 3], \"max\": [1, 7, 9], \"normals\": false, "
        "\"colors\": false, \"crs\": null, \"fields\": [\"column1\", \"column2\", \"column3\"]}\n");
    EXPECT_EQ(run_shell("ipia --version"), 0);
    EXPECT_EQ(out, "ipia " IPIA_VERSION "\n");
    EXPECT_EQ(run_shell("ipia reconstruct --help"), 0);
    EXPECT_PRED2(contains, out, "Examples");
}

TEST_F(Command, EscapesFileNamesInJsonReport)
{
    directory.write("a\"\n\xFF.xyz", get_file_content("ball.xyz"));
    ASSERT_EQ(run_shell("ipia reconstruct a*.xyz -o b.ply --report b.json -q"), 0) << err;
    EXPECT_PRED2(contains, get_file_content("b.json"), "[\"a\\\"\\n\uFFFD.xyz\"]");
    EXPECT_EQ(err, "");
}

TEST_F(Command, WritesCurvesAsSvgAndObj)
{
    directory.write("flower.txt", format_as_text(make_flower_curve(509)));
    ASSERT_EQ(
        run_shell("ipia curve flower.txt -o a.svg && ipia curve flower.txt -o a.obj --method paper "
                  "--resolution 30"),
        0)
        << err;
    run_shell("grep -c '<circle' a.svg; grep -c '<polyline' a.svg; grep -c '^l 1 2 .* 1$' a.obj");
    EXPECT_EQ(out, "509\n1\n1\n");
}

TEST_F(Command, SelftestPasses)
{
    EXPECT_EQ(run_shell("ipia selftest"), 0) << out << err;
    EXPECT_PRED2(contains, out, "true shape");
}

TEST_F(Command, WithoutGpuCudaFailsAndAutoUsesCpu)
{
    EXPECT_EQ(run_shell("CUDA_VISIBLE_DEVICES= ipia reconstruct ball.xyz -o a.ply --backend cuda"),
              1);
    EXPECT_PRED2(contains, err, "CUDA");
    EXPECT_EQ(run_shell("CUDA_VISIBLE_DEVICES= ipia reconstruct ball.xyz -o a.ply"), 0);
    EXPECT_PRED2(contains, err, "on cpu");
}

class EmulatedCommand : public Command
{
protected:
    void SetUp() override
    {
#ifndef IPIA_EMULATED
        GTEST_SKIP() << "the emulation needs the CUDA toolkit's headers";
#endif
    }

    /* Reconstructs ball.xyz on the emulated GPU. `environment` holds variable assignments that
     * configure the emulation. */
    int reconstruct_sphere(const std::string &environment, const std::string &flags)
    {
        return run_shell(environment +
                         " ipia-emulated reconstruct ball.xyz -o a.ply --report a.json " + flags);
    }
};

TEST_F(EmulatedCommand, SelftestPassesInBothThreadOrdersSlow)
{
    EXPECT_EQ(
        run_shell("ipia-emulated selftest && IPIA_EMULATED_REVERSED=1 ipia-emulated selftest"), 0)
        << out << err;
    EXPECT_PRED2(contains, out, "emulated GPU, cuSPARSE");
}

TEST_F(EmulatedCommand, AutoUsesCusparseAndOutputIsIndependentOfThreadOrder)
{
    ASSERT_EQ(reconstruct_sphere("", ""), 0) << err;
    EXPECT_PRED2(contains, err, "on cuda");
    EXPECT_FALSE(contains(get_file_content("a.json"), "matrix-free"));
    const std::string forward_order_output = get_file_content("a.ply");
    ASSERT_EQ(reconstruct_sphere("IPIA_EMULATED_REVERSED=1", ""), 0) << err;
    EXPECT_TRUE(get_file_content("a.ply") == forward_order_output);
}

TEST_F(EmulatedCommand, AutoStoresOnlyMatricesWithinMemoryBudgetSlow)
{
    directory.write("ball.xyz", format_as_text(make_sphere(60000)));
    ASSERT_EQ(reconstruct_sphere("IPIA_EMULATED_UNGUARDED=1",
                                 "--resolution 128 --uniform --max-iterations 1"),
              0)
        << err;
    const std::string report = get_file_content("a.json");
    const std::regex level_pattern(R"re("samples": (\d+)[^}]*"operator": "([a-z-]+)")re");
    std::set<bool> outcomes;
    for (std::sregex_iterator match(report.begin(), report.end(), level_pattern), end; match != end;
         ++match) {
        const bool is_within_budget = std::stod((*match)[1]) * 4096 < 128e6;
        EXPECT_EQ((*match)[2], is_within_budget ? "sparse" : "matrix-free") << (*match)[1];
        outcomes.insert(is_within_budget);
    }
    EXPECT_EQ(outcomes.size(), 2U);
}

TEST_F(EmulatedCommand, ScanExceedingGpuMemoryFallsBackToCpuOrTilesSlow)
{
    const std::string small_gpu = "IPIA_EMULATED_UNGUARDED=1 IPIA_EMULATED_BYTES=36000000";
    const std::string grid_flags = "--resolution 200 --uniform";
    ASSERT_EQ(reconstruct_sphere(small_gpu, grid_flags), 0) << err;
    EXPECT_PRED2(contains, err, "the GPU ran out of memory; finishing on the CPU");
    EXPECT_FALSE(contains(err, " tiles; "));
    for (const char *tiling_flag : {" --backend cuda", " --max-memory 1G"}) {
        ASSERT_EQ(reconstruct_sphere(small_gpu, grid_flags + tiling_flag), 0) << err;
        EXPECT_PRED2(contains, err, " tiles; ");
        EXPECT_PRED2(contains, err, "on cuda");
        EXPECT_FALSE(contains(err, "warning"));
        EXPECT_EQ(read_ply_mesh(directory / "a.ply").describe_topology(),
                  "1 part, 0 borders, genus 0");
    }
    ASSERT_EQ(reconstruct_sphere(small_gpu + " IPIA_EMULATED_FAILING_LAUNCH=1500",
                                 grid_flags + " --max-memory 1G"),
              0)
        << err;
    EXPECT_PRED2(contains, err, "finishing on the CPU");
    EXPECT_PRED2(contains, err, " tiles; ");
    const std::string report =
        get_file_content("a.json").substr(get_file_content("a.json").find("stage_seconds"));
    const auto get_seconds = [&](const std::string &key) {
        return std::stod(report.substr(report.find('"' + key + "\": ") + key.size() + 4));
    };
    for (int k = 0; k < STAGE_COUNT; k++) /* each stage's start and end use the same clock */
        EXPECT_LT(std::abs(get_seconds(get_stage_name(stage(k)))), get_seconds("total")) << k;
    EXPECT_EQ(read_ply_mesh(directory / "a.ply").describe_topology(), "1 part, 0 borders, genus 0");
}

TEST_F(EmulatedCommand, ReportsInsufficientGpuMemoryForTile)
{
    EXPECT_EQ(reconstruct_sphere("IPIA_EMULATED_UNGUARDED=1 IPIA_EMULATED_BYTES=12000000",
                                 "--resolution 200 --uniform --backend cuda --operator sparse"),
              1);
    EXPECT_PRED2(contains, err, "free some of the GPU's memory, or give --backend cpu");
}

TEST_F(EmulatedCommand, LowGpuMemoryFallsBackToMatrixFreeThenCpu)
{
    ASSERT_EQ(reconstruct_sphere("IPIA_EMULATED_BYTES=5000000", "--resolution 32"), 0) << err;
    EXPECT_PRED2(contains, err, "on cuda");
    EXPECT_PRED2(contains, get_file_content("a.json"), "matrix-free");
    ASSERT_EQ(reconstruct_sphere("IPIA_EMULATED_BYTES=400000", ""), 0) << err;
    EXPECT_PRED2(contains, err, "finishing on the CPU");
    EXPECT_EQ(reconstruct_sphere("IPIA_EMULATED_BYTES=400000", "--backend cuda"), 1);
    EXPECT_PRED2(contains, err, "out of GPU memory");
}

TEST_F(EmulatedCommand, KernelLaunchFailureFallsBackToCpu)
{
    for (const char *launch_number : {"1", "5", "40", "150"}) {
        const std::string environment =
            std::string("IPIA_EMULATED_FAILING_LAUNCH=") + launch_number;
        ASSERT_EQ(reconstruct_sphere(environment, ""), 0) << err;
        EXPECT_PRED2(contains, err, "warning");
        EXPECT_PRED2(contains, err, "on cpu");
        EXPECT_EQ(reconstruct_sphere(environment, "--backend cuda"), 1);
    }
}

TEST_F(EmulatedCommand, ReportsOldDriverAndInsufficientStartupMemory)
{
    EXPECT_EQ(reconstruct_sphere("IPIA_EMULATED_DRIVER=11080", "--backend cuda"), 1);
    EXPECT_PRED2(contains, err, "CUDA 11.8");
    EXPECT_PRED2(contains, err, "driver 5");
    EXPECT_EQ(reconstruct_sphere("IPIA_EMULATED_BYTES=1000", "--backend cuda"), 1);
    EXPECT_PRED2(contains, err, "too full to start");
}

TEST_F(EmulatedCommand, IncompatibleCusparseFallsBackToMatrixFree)
{
    ASSERT_EQ(reconstruct_sphere("IPIA_EMULATED_SPARSE_MINOR=-1", ""), 0) << err;
    EXPECT_PRED2(contains, err, "was not found, so the GPU ran matrix-free");
    EXPECT_EQ(
        reconstruct_sphere("IPIA_EMULATED_SPARSE_MINOR=-1", "--operator sparse --backend cuda"), 1);
    int rejected_count = 0; /* one minor version matches CUDA 12, the other CUDA 13 */
    for (const char *minor : {"IPIA_EMULATED_SPARSE_MINOR=5", "IPIA_EMULATED_SPARSE_MINOR=6"})
        rejected_count += reconstruct_sphere(minor, "") == 0 && contains(err, "from another CUDA");
    EXPECT_EQ(rejected_count, 1);
}

TEST_F(EmulatedCommand, AutoSelectsCpuWhenGpuStartupDominates)
{
    ASSERT_EQ(reconstruct_sphere("IPIA_EMULATED_START_MS=300", ""), 0) << err;
    EXPECT_PRED2(contains, err, "on cpu");
    ASSERT_EQ(reconstruct_sphere("IPIA_EMULATED_START_MS=300", "--backend cuda --device 1"), 0)
        << err;
    EXPECT_PRED2(contains, err, "on cuda");
}

TEST_F(EmulatedCommand, DetectsEachInjectedFault)
{
    EXPECT_EQ(run_shell("emulation-faults none"), 0) << err;
    for (const char *fault : {"early-read", "early-free", "wrong-device", "stale-error"})
        EXPECT_NE(run_shell(std::string("emulation-faults ") + fault), 0) << fault;
}

TEST_F(EmulatedCommand, RejectsHostPointerAndAcceptsReservedAddress)
{
#ifdef IPIA_SANITIZED
    GTEST_SKIP() << "a sanitized emulation does not look for host pointers";
#endif
    EXPECT_NE(run_shell("emulation-faults host-pointer"), 0);
    EXPECT_EQ(run_shell("emulation-faults reserved-address"), 0) << err;
}

TEST_F(EmulatedCommand, KernelsHaveNoDataRaces)
{
    if (run_shell("command -v ipia-races") != 0 || run_shell("setarch -R true") != 0)
        GTEST_SKIP() << "this needs a build by GCC without another sanitizer, and setarch";
    const std::string race_check_prefix =
        "IPIA_EMULATED_CONCURRENT=1 IPIA_EMULATED_UNGUARDED=1 OMP_NUM_THREADS=1 setarch -R ";
    EXPECT_EQ(run_shell(race_check_prefix + "emulation-faults-races no-race"), 0) << err;
    EXPECT_NE(run_shell(race_check_prefix + "emulation-faults-races race"), 0);
    EXPECT_PRED2(contains, err, "data race");
    for (const char *flags : {"--normals estimate --surface open --confidence",
                              "--surface closed --vertex-normals --operator matrix-free"})
        EXPECT_EQ(run_shell(race_check_prefix +
                            "ipia-races reconstruct " IPIA_SOURCE
                            "/models/torus.ply -o a.ply --resolution 40 " +
                            flags),
                  0)
            << err;
}

TEST_F(EmulatedCommand, RejectsNonexistentDeviceIndex)
{
    EXPECT_EQ(reconstruct_sphere("", "--backend cuda --device 3"), 1);
    EXPECT_PRED2(contains, err, "none with that number");
}

} // namespace

/* Tests of `ipia reconstruct --batch`. */
#include "tests/support/command.h"

#include <format>

namespace
{

class BatchCommand : public Command
{
protected:
    BatchCommand()
    {
        run_shell("mkdir scans other");
        directory.write("scans/ball.xyz", format_as_text(make_sphere(1500)));
        directory.write("scans/ring.v2.ply", format_as_ply(make_torus(60)));
        directory.write("scans/a box.ply", format_as_ply(make_box({1, 2, 1}, 0.08)));
    }

    void expect_batch_matches_single_runs(const std::string &command)
    {
        ASSERT_EQ(run_shell(command + " --batch scans -o 'out/{name}/{name}.ply'"), 0) << err;
        for (const std::string name : {"ball", "ring.v2", "a box"}) {
            ASSERT_EQ(run_shell(std::format("{} scans/'{}'.* -o single.ply", command, name)), 0)
                << err;
            EXPECT_TRUE(get_file_content(std::format("out/{0}/{0}.ply", name)) ==
                        get_file_content("single.ply"))
                << name;
        }
    }
};

TEST_F(BatchCommand, OutputMatchesSingleRunsOnCpu)
{
    expect_batch_matches_single_runs("ipia reconstruct --backend cpu --threads 3");
}

TEST_F(BatchCommand, OutputMatchesSingleRunsOnGpuSlow)
{
#ifndef IPIA_EMULATED
    GTEST_SKIP() << "the emulation needs the CUDA toolkit's headers";
#endif
    expect_batch_matches_single_runs(
        "IPIA_EMULATED_UNGUARDED=1 ipia-emulated reconstruct --threads 3");
}

TEST_F(BatchCommand, SelectsBackendFromTotalInputSize)
{
#ifndef IPIA_EMULATED
    GTEST_SKIP() << "the emulation needs the CUDA toolkit's headers";
#endif
    /* The estimated time per input is 0.8 ms on one core, and the GPU startup takes 2 ms. */
    directory.write("a.ply", format_as_ply(make_sphere(2000)));
    const std::string command =
        "IPIA_EMULATED_UNGUARDED=1 IPIA_EMULATED_START_MS=2 taskset -c " +
        std::to_string(sched_getcpu()) +
        " ipia-emulated reconstruct --resolution 8 --batch -o '{name}.obj' ";
    ASSERT_EQ(run_shell(command + "a.ply"), 0) << err;
    EXPECT_PRED2(contains, err, "on cpu");
    ASSERT_EQ(run_shell("cp a.ply b.ply && cp a.ply c.ply && " + command + "a.ply b.ply c.ply"), 0)
        << err;
    EXPECT_PRED2(contains, err, "on cuda");
    EXPECT_FALSE(contains(err, "on cpu"));
}

TEST_F(BatchCommand, ReportsInvalidScansAndContinues)
{
    directory.write("cut.ply", format_as_ply(make_sphere(1000)).substr(0, 5000));
    EXPECT_EQ(
        run_shell("ipia reconstruct --batch cut.ply missing.ply scans/ball.xyz -o '{name}.obj' "
                  "--report '{name}.json' --preview '{name}.png'"),
        1);
    EXPECT_PRED2(contains, err, "error: cut.ply");
    EXPECT_PRED2(contains, err, "error: missing.ply");
    EXPECT_PRED2(contains, err, "ipia: scans/ball.xyz: 1500 points");
    EXPECT_PRED2(contains, err, "2 of 3 scans failed");
    EXPECT_PRED2(contains, get_file_content("ball.json"), "\"output\": \"ball.obj\"");
    EXPECT_EQ(run_shell("test -s ball.obj -a -s ball.png -a ! -e cut.obj -a ! -e cut.json"), 0);
}

TEST_F(BatchCommand, RejectsCollidingOutputsBeforeReconstruction)
{
    directory.write("other/ball.ply", format_as_ply(make_sphere(500)));
    EXPECT_EQ(run_shell("ipia reconstruct --batch scans other -o 'out/{name}.glb'"), 1);
    EXPECT_PRED2(contains, err, "out/ball.glb: is named for two outputs");
    EXPECT_EQ(run_shell("test -z \"$(ls -A out)\""), 0);

    const std::string scan = get_file_content("other/ball.ply");
    EXPECT_EQ(
        run_shell(
            "ipia reconstruct --batch scans/ring.v2.ply other/ball.ply -o 'other/{name}.ply'"),
        1);
    EXPECT_PRED2(contains, err, "other/ball.ply: is an input");
    EXPECT_TRUE(get_file_content("other/ball.ply") == scan);
    EXPECT_EQ(run_shell("test ! -e other/ring.v2.ply"), 0);
}

TEST_F(BatchCommand, RejectsPosesAndOutputsWithoutPlaceholder)
{
    EXPECT_EQ(run_shell("ipia reconstruct --batch scans -o mesh.ply"), 2);
    EXPECT_PRED2(contains, err, "mesh.ply: with --batch, each output must contain {name}");
    EXPECT_EQ(run_shell("ipia reconstruct --batch scans -o '{name}.glb' --report all.json"), 2);
    EXPECT_EQ(run_shell("ipia reconstruct --batch scans -o '{name}.glb' --poses poses.txt"), 2);
    EXPECT_PRED2(contains, err, "--batch and --poses");
}

} // namespace

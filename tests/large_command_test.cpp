/* The commands on a scan that exceeds the memory budget: MPI ranks and failure handling. */
#include "tests/support/command.h"

#include <filesystem>

namespace
{

class LargeCommand : public Command
{
protected:
    LargeCommand()
    {
        const Cloud sphere_cloud = make_sphere(50000);
        directory.write(
            "top.ply",
            format_as_ply(sphere_cloud.filter_points([](Vec position) { return position.z > 0; })
                              .without_normals()));
        directory.write(
            "base.ply",
            format_as_ply(sphere_cloud.filter_points([](Vec position) { return position.z <= 0; })
                              .without_normals()));
        directory.write("out.ply", "earlier");
    }

    void expect_files_unchanged() const
    {
        EXPECT_EQ(get_file_content("out.ply"), "earlier");
        EXPECT_EQ(list_files(directory / "").size(), 4U);
    }

    const std::string common_arguments =
        " reconstruct top.ply base.ply -o out.ply --backend cpu --max-memory 32M ";
};

TEST_F(LargeCommand, RejectsInfeasibleOptionsBeforeReconstruction)
{
    const std::pair<const char *, const char *> cases[] = {
        {"--max-memory 1M", "the least is --max-memory 32M"},
        {"--temp-dir nowhere", "nowhere: cannot hold the working files"},
        {"--uniform --cell-size 1e-4 -o out.glb", "out.glb can hold 1.19e+08"},
        {"--uniform --cell-size 1e-5", "out.ply can hold 2.15e+09"},
        {"--uniform --cell-size 3e-6 --max-faces 1M", "GiB of disk"}};
    for (const auto &[flags, message] : cases) {
        EXPECT_EQ(run_shell("ipia" + common_arguments + flags), 1);
        EXPECT_PRED2(contains, err, message);
        expect_files_unchanged();
    }
    EXPECT_EQ(run_shell("ipia" + common_arguments + "--max-memory 4X"), 2);
}

TEST_F(LargeCommand, FileLimitErrorLeavesNoTemporaryFiles)
{ /* Limits the file size to 100 kB, and the open files to 30. */
    EXPECT_EQ(run_shell("ulimit -f 200 && ulimit -n 30 && ipia" + common_arguments), 1);
    EXPECT_PRED2(contains, err, "cannot hold the working files");
    expect_files_unchanged();
}

TEST_F(LargeCommand, DescriptorExhaustionUnderCpuLoadDoesNotAbort)
{
    const std::string cpu_load_command =
        "for core in $(seq $(nproc)); do timeout 2 yes >/dev/null & done; sleep 0.2; ";
    EXPECT_EQ(run_shell("(" + cpu_load_command + "ulimit -f 200 && ulimit -n 30 && ipia" +
                        common_arguments + "; end=$?; wait; exit $end)"),
              1)
        << err;
    expect_files_unchanged();
}

TEST_F(LargeCommand, SigkillLeavesNoFilesAndStaleFilesAreRemoved)
{
    EXPECT_EQ(
        run_shell("timeout -s KILL 0.5 ipia" + common_arguments + "--uniform --cell-size 0.002"),
        128 + 9);
    expect_files_unchanged();
    directory.write(".ipia-tiles-0-1-0", "stale file");
    directory.write(".ipia-tiles-1-1-0", "locked file");
    ASSERT_EQ(run_shell("flock .ipia-tiles-1-1-0 ipia" + common_arguments), 0) << err;
    EXPECT_FALSE(std::filesystem::exists(directory / ".ipia-tiles-0-1-0"));
    EXPECT_TRUE(std::filesystem::exists(directory / ".ipia-tiles-1-1-0"));
}

TEST_F(LargeCommand, PaperMethodDoesNotUseTiles)
{
    EXPECT_EQ(run_shell("ipia" + common_arguments + "--method paper --cell-size 0.002"), 1);
    EXPECT_PRED2(contains, err, "MiB");
    expect_files_unchanged();
}

TEST_F(LargeCommand, SingleProcessExecutableDoesNotLinkMpi)
{
    ASSERT_EQ(run_shell("ldd $(command -v ipia)"), 0);
    EXPECT_FALSE(contains(out, "libmpi"));
}

class MpiCommand : public LargeCommand
{
protected:
    void SetUp() override
    {
#ifndef IPIA_MPIEXEC
        GTEST_SKIP() << "built without MPI";
#endif
    }

    /* Returns the mpiexec command prefix. Leak detection is disabled because MPI does not free all
     * its memory. */
    static std::string make_mpiexec_prefix(int rank_count)
    {
#ifdef IPIA_MPIEXEC
        const std::string launcher = IPIA_MPIEXEC;
#else
        const std::string launcher;
#endif
        return "ASAN_OPTIONS=detect_leaks=0:verify_asan_link_order=0 OMPI_ALLOW_RUN_AS_ROOT=1 "
               "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1 OMPI_MCA_rmaps_base_oversubscribe=1 "
               "OMPI_MCA_plm_rsh_agent=false OMPI_MCA_btl=self,vader timeout 100 " +
               launcher + " -n " + std::to_string(rank_count) + " ";
    }
};

TEST_F(MpiCommand, OutputMatchesSingleProcessSlow)
{
    for (const std::string flags : {"", "--resolution 32"}) { /* the second fits in memory */
        ASSERT_EQ(run_shell("ipia" + common_arguments + flags), 0) << err;
        const std::string expected = get_file_content("out.ply");
        for (int rank_count : {2, 3}) {
            ASSERT_EQ(run_shell("rm out.ply && " + make_mpiexec_prefix(rank_count) + "ipia-mpi" +
                                common_arguments + flags),
                      0)
                << err;
            EXPECT_TRUE(get_file_content("out.ply") == expected) << rank_count;
            EXPECT_EQ(contains(err, "tiles on " + std::to_string(rank_count) + " ranks"),
                      flags.empty())
                << err;
            EXPECT_EQ(err.find("ipia: "), err.rfind("ipia: ")) << err;
        }
    }
    EXPECT_EQ(list_files(directory / "").size(), 4U);
}

TEST_F(MpiCommand, OutputMatchesSingleProcessOnGpusSlow)
{
#ifndef IPIA_EMULATED
    GTEST_SKIP() << "the emulation needs the CUDA toolkit's headers";
#endif
    const std::string unguarded = "IPIA_EMULATED_UNGUARDED=1 ",
                      gpu_arguments = common_arguments + " --backend cuda";
    ASSERT_EQ(run_shell(unguarded + "ipia-emulated" + gpu_arguments), 0) << err;
    const std::string expected = get_file_content("out.ply");
    ASSERT_EQ(run_shell("rm out.ply && " + unguarded + make_mpiexec_prefix(2) +
                        "ipia-mpi-emulated" + gpu_arguments),
              0)
        << err;
    EXPECT_PRED2(contains, err, "tiles on 2 ranks");
    EXPECT_PRED2(contains, err, "on cuda");
    EXPECT_TRUE(get_file_content("out.ply") == expected);
}

TEST_F(MpiCommand, SimplifiedOpenMeshMatchesSingleProcessSlow)
{
    const auto is_in_bowl = [](Vec position) { return position.z < 0.5; };
    Cloud walls = make_sphere(50000).filter_points(is_in_bowl);
    walls.add(make_sphere(50000)
                  .with_flipped_normals()
                  .with_transform(0.96, {0, 0, 0})
                  .filter_points(is_in_bowl));
    directory.write("walls.xyz", format_as_text(walls));
    const std::string arguments = " reconstruct walls.xyz --surface open --backend cpu "
                                  "--max-memory 32M --max-faces 500 -o ";
    ASSERT_EQ(run_shell("ipia" + arguments + "single.ply"), 0) << err;
    ASSERT_EQ(run_shell(make_mpiexec_prefix(2) + "ipia-mpi" + arguments + "out.ply"), 0) << err;
    EXPECT_PRED2(contains, err, "tiles on 2 ranks");
    EXPECT_TRUE(get_file_content("out.ply") == get_file_content("single.ply"));
}

TEST_F(MpiCommand, CropAttributesAndMeasurementsMatchSingleProcessSlow)
{
    directory.write("ball.xyz", format_as_text(make_sphere(60000)));
    const std::string arguments =
        " reconstruct ball.xyz --columns x,y,z,_,_,lift --carry lift --backend cpu --max-memory "
        "32M --crop -0.8,-2,2,2 --base 0 --check 0.01 -o ";
    const auto get_measurements = [&] { return err.substr(err.find("ipia: volume")); };
    ASSERT_EQ(run_shell("ipia" + arguments + "single.ply"), 0) << err;
    const std::string expected = get_measurements();
    ASSERT_EQ(run_shell(make_mpiexec_prefix(2) + "ipia-mpi" + arguments + "out.ply"), 0) << err;
    EXPECT_PRED2(contains, err, "tiles on 2 ranks");
    EXPECT_TRUE(get_file_content("out.ply") == get_file_content("single.ply"));
    EXPECT_EQ(get_measurements(), expected);
}

TEST_F(MpiCommand, OutputIsUnchangedUnderFileSizeLimitSlow)
{
    ASSERT_EQ(run_shell("ipia" + common_arguments + "-o single.ply"), 0) << err;
    ASSERT_EQ(
        run_shell(make_mpiexec_prefix(2) + "prlimit --fsize=9000000 ipia-mpi" + common_arguments),
        0)
        << err;
    EXPECT_TRUE(get_file_content("out.ply") == get_file_content("single.ply"));
    EXPECT_EQ(list_files(directory / "").size(), 5U);
}

TEST_F(MpiCommand, KeepsTemporaryFilesWithNodeLocalLocksSlow)
{ /* Preloads a flock() that always succeeds, as with node-local locks. */
    directory.write("local.c", "int flock(int fd, int operation) { return 0; }\n");
    ASSERT_EQ(run_shell("cc -shared -fPIC local.c -o local.so && ipia" + common_arguments +
                        "-o single.ply"),
              0)
        << err;
    ASSERT_EQ(
        run_shell(make_mpiexec_prefix(2) + "env LD_PRELOAD=./local.so ipia-mpi" + common_arguments),
        0)
        << err;
    EXPECT_TRUE(get_file_content("out.ply") == get_file_content("single.ply"));
}

TEST_F(MpiCommand, RejectsMpiWithoutThreadSupportSlow)
{
    directory.write("single.c",
                    "int PMPI_Init_thread(int *, char ***, int, int *);\n"
                    "int MPI_Init_thread(int *argc, char ***argv, int required, int *provided)\n"
                    "{ return PMPI_Init_thread(argc, argv, 0, provided); }\n");
    ASSERT_EQ(run_shell("cc -shared -fPIC single.c -o single.so"), 0) << err;
    EXPECT_EQ(run_shell(make_mpiexec_prefix(1) + "env LD_PRELOAD=./single.so ipia-mpi" +
                        common_arguments),
              1);
    EXPECT_PRED2(contains, err, "MPI_THREAD_FUNNELED");
    EXPECT_EQ(get_file_content("out.ply"), "earlier");
}

TEST_F(MpiCommand, AllRanksExitWhenOneFailsSlow)
{
    directory.write("base.ply", "ply\n"); /* rank 1 reads this file */
    EXPECT_EQ(run_shell(make_mpiexec_prefix(2) + "ipia-mpi" + common_arguments), 1);
    EXPECT_PRED2(contains, err, "ipia: error: base.ply");
    expect_files_unchanged();
}

TEST_F(MpiCommand, AllRanksExitWhenOneFailsOutsideCollectivePassSlow)
{
    const int status = run_shell(make_mpiexec_prefix(1) + "ipia-mpi" + common_arguments +
                                 ": -n 1 ipia-mpi" + common_arguments + "--nonsense");
    EXPECT_NE(status, 124) << "timeout: a rank did not exit";
    EXPECT_PRED2(contains, err, "rank 1 failed alone");
    expect_files_unchanged();
}

TEST_F(MpiCommand, AllRanksExitWhenOneIsKilledSlow)
{
    /* The script kills rank 1 once it has opened a temporary file, and prints a marker. */
    directory.write("kill.sh",
                    "\"$@\" & until ls -l /proc/$!/fd | grep -q ipia-tiles; do sleep 0.05; done\n"
                    "echo lost at work; kill -KILL $!; wait $!\n");
    const std::string long_command = "ipia-mpi" + common_arguments + "--uniform --cell-size 0.001";
    const int status =
        run_shell(make_mpiexec_prefix(1) + long_command + " : -n 1 sh kill.sh " + long_command);
    EXPECT_PRED2(contains, out, "lost at work");
    EXPECT_NE(status, 0);
    EXPECT_NE(status, 124) << "timeout: a rank did not exit";
    std::filesystem::remove(directory / "kill.sh");
    expect_files_unchanged();
}

} // namespace

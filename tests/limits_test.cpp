/* Resource limits of the operating system, and independence of the back end choice from the thread
 * count. */
#include "tests/support/host.h"

#include "tests/support/command.h"

#include <sys/resource.h>

namespace
{

class Cgroups : public Command
{
protected:
    void write_value(const std::string &cgroup_path, const std::string &name,
                     const std::string &value)
    {
        ASSERT_EQ(run_shell("mkdir -p mount/" + cgroup_path), 0);
        directory.write("mount/" + cgroup_path + "/" + name, value + "\n");
    }

    double find_limit(const std::string &membership, cgroup_resource resource)
    {
        return find_cgroup_limit(directory.write("cgroup", membership).c_str(),
                                 (directory / "mount").c_str(), resource);
    }
};

TEST_F(Cgroups, V2LimitIsMinimumOverAncestors)
{
    const std::string membership = "0::/slurm/job_7/step_0\n";
    write_value("slurm", "memory.max", "9000");
    write_value("slurm/job_7", "memory.max", "5000");
    write_value("slurm/job_7/step_0", "memory.max", "max");
    write_value("slurm/job_8", "memory.max", "1000");
    write_value("slurm/job_7", "cpu.max", "250000 100000");
    write_value("slurm/job_7/step_0", "cpu.max", "max 100000");
    EXPECT_EQ(find_limit(membership, CGROUP_MEMORY), 5000);
    EXPECT_EQ(find_limit(membership, CGROUP_CPU), 2.5);
    write_value("slurm/job_7/step_0", "memory.high", "4000");
    EXPECT_EQ(find_limit(membership, CGROUP_MEMORY), 4000);
    EXPECT_EQ(find_limit("0::/\n", CGROUP_MEMORY), INFINITY);
}

TEST_F(Cgroups, V1ControllersHaveSeparatePaths)
{
    const std::string membership = "5:cpuset:/other\n4:memory:/a/b\n3:cpuacct,cpu:/c\n0::/other\n";
    write_value("memory/a", "memory.limit_in_bytes", "3000");
    write_value("memory/a/b", "memory.limit_in_bytes", "9223372036854771712");
    write_value("cpu", "cpu.cfs_quota_us", "-1");
    EXPECT_EQ(find_limit(membership, CGROUP_MEMORY), 3000);
    EXPECT_EQ(find_limit(membership, CGROUP_CPU), INFINITY);
    write_value("cpu/c", "cpu.cfs_quota_us", "50000");
    write_value("cpu/c", "cpu.cfs_period_us", "100000");
    EXPECT_EQ(find_limit(membership, CGROUP_CPU), 0.5);
}

TEST_F(Cgroups, ReadsLimitAtMountRootInContainer)
{
    write_value("", "memory.max", "2000");
    write_value("memory", "memory.limit_in_bytes", "1000");
    EXPECT_EQ(find_limit("0::/\n", CGROUP_MEMORY), 2000);
    EXPECT_EQ(find_limit("", CGROUP_MEMORY), 2000);
    EXPECT_EQ(find_limit("4:memory:/docker/abc\n", CGROUP_MEMORY), 1000);
}

#ifndef IPIA_SANITIZED /* a sanitizer's shadow memory exceeds any limit */
TEST(ResourceLimits, DataLimitBoundsFreeMemory)
{
    rlimit original;
    ASSERT_EQ(getrlimit(RLIMIT_DATA, &original), 0);
    const rlimit lowered = {std::min<rlim_t>(original.rlim_cur, 1 << 26), original.rlim_max};
    ASSERT_EQ(setrlimit(RLIMIT_DATA, &lowered), 0);
    rlimit applied;
    getrlimit(RLIMIT_DATA, &applied);
    const double available = get_available_memory();
    ASSERT_EQ(setrlimit(RLIMIT_DATA, &original), 0);
    if (applied.rlim_cur != lowered.rlim_cur)
        GTEST_SKIP() << "a user-mode emulator ignores RLIMIT_DATA";
    EXPECT_LT(available, 1 << 26);
}
#endif

TEST(BackendChoice, IsIndependentOfThreadCount)
{
    ipia_options options = ipia_default_options();
    for (int exponent = 0; exponent < 29; exponent++) {
        const double point_count = 1e4 * std::pow(1.5, exponent);
        options.threads = 0;
        const bool expected = should_prefer_cpu(point_count, true, &options);
        for (const int thread_count : {1, 3, 64}) {
            options.threads = thread_count;
            thread_scope scope;
            enter_thread_scope(thread_count, &scope);
            EXPECT_EQ(should_prefer_cpu(point_count, true, &options), expected) << point_count;
            leave_thread_scope(&scope);
        }
    }
}

} // namespace

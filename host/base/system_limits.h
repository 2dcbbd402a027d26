/* Queries of the operating system: the clock, memory limits and processor load. */
#ifndef IPIA_HOST_BASE_SYSTEM_LIMITS_H
#define IPIA_HOST_BASE_SYSTEM_LIMITS_H

double get_monotonic_seconds(void);

typedef enum cgroup_resource { CGROUP_MEMORY, CGROUP_CPU } cgroup_resource;

/* The lowest limit, in bytes or processors, of a cgroup and its ancestors, or infinity.
 * membership_path has the format of /proc/self/cgroup, and mount_directory of /sys/fs/cgroup. */
double find_cgroup_limit(const char *membership_path, const char *mount_directory,
                         cgroup_resource resource);

/* Returns the bytes that this process could still allocate, under the system's available memory,
 * its cgroup's limit and its rlimits. Returns infinity if none can be read. */
double get_available_memory(void);

/* Returns the peak resident set size of this process, in bytes. */
double get_peak_memory(void);

/* Returns the CPU quota of the process's cgroups, in processors, or infinity. */
double get_cpu_quota(void);

/* Returns the number of runnable threads in other processes. */
int count_other_running_threads(void);

#endif

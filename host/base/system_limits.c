#include "host/base/system_limits.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

double get_monotonic_seconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

enum { SYSTEM_FILE_BYTES = 4096 };

/* `content` is empty if the file cannot be read. */
static void read_system_file(const char *path, char content[SYSTEM_FILE_BYTES])
{
    const int file = open(path, O_RDONLY | O_CLOEXEC);
    const ssize_t length = file < 0 ? 0 : read(file, content, SYSTEM_FILE_BYTES - 1);
    if (file >= 0)
        close(file);
    content[length > 0 ? length : 0] = 0;
}

/* Returns the integer after `label` in a small system file, or `fallback` if there is none. */
static double read_system_value(const char *path, const char *label, double fallback)
{
    char content[SYSTEM_FILE_BYTES];
    read_system_file(path, content);
    const char *match = strstr(content, label);
    if (!match)
        return fallback;
    char *end = NULL;
    const unsigned long long value = strtoull(match + strlen(label), &end, 10);
    return end == match + strlen(label) ? fallback : (double)value;
}

/* Whether the comma-separated `list`, which ends at a colon or with the string, contains `name`. */
static bool has_list_item(const char *list, const char *name)
{
    for (;; list++) {
        const size_t length = strcspn(list, ",:");
        if (length == strlen(name) && strncmp(list, name, length) == 0)
            return true;
        list += length;
        if (*list != ',')
            return false;
    }
}

static double read_cgroup_value(const char *directory, const char *file, const char *label,
                                double fallback)
{
    char path[2 * PATH_MAX];
    snprintf(path, sizeof path, "%s/%s", directory, file);
    return read_system_value(path, label, fallback);
}

/* Without a limit, cgroup v2 has "max", and v1 has -1 or another value above 2^62. */
static double read_memory_limit(const char *directory, bool is_v2)
{
    if (!is_v2)
        return read_cgroup_value(directory, "memory.limit_in_bytes", "", INFINITY);
    return fmin(read_cgroup_value(directory, "memory.max", "", INFINITY),
                read_cgroup_value(directory, "memory.high", "", INFINITY));
}

static double read_cpu_limit(const char *directory, bool is_v2)
{
    const double quota =
        read_cgroup_value(directory, is_v2 ? "cpu.max" : "cpu.cfs_quota_us", "", INFINITY);
    if (quota > 0x1p62)
        return INFINITY;
    return quota / (is_v2 ? read_cgroup_value(directory, "cpu.max", " ", 1)
                          : read_cgroup_value(directory, "cpu.cfs_period_us", "", 1));
}

double find_cgroup_limit(const char *membership_path, const char *mount_directory,
                         cgroup_resource resource)
{
    const char *controller = resource == CGROUP_MEMORY ? "memory" : "cpu";
    char content[SYSTEM_FILE_BYTES], directory[PATH_MAX], *cursor = nullptr;
    read_system_file(membership_path, content);
    const char *group = "";
    bool is_v2 = true;
    /* A line is ID:CONTROLLERS:VALUE_STRING. A controller that no v1 hierarchy lists belongs to v2.
     */
    for (const char *line = strtok_r(content, "\n", &cursor); line && is_v2;
         line = strtok_r(nullptr, "\n", &cursor)) {
        const char *controllers = strchr(line, ':');
        const char *path = controllers ? strchr(++controllers, ':') : nullptr;
        is_v2 = !path || !has_list_item(controllers, controller);
        if (path && (!is_v2 || path == controllers))
            group = path + 1;
    }
    snprintf(directory, sizeof directory, "%s/%s", mount_directory, is_v2 ? "" : controller);
    char *const root_end = directory + strlen(directory);
    snprintf(root_end, sizeof directory - strlen(directory), "%s", strcmp(group, "/") ? group : "");
    /* A container may mount its own group as the root, so missing directories are skipped. */
    double limit = INFINITY;
    for (char *end = root_end + strlen(root_end); end; end = strrchr(root_end, '/')) {
        *end = 0;
        limit = fmin(limit, resource == CGROUP_MEMORY ? read_memory_limit(directory, is_v2)
                                                      : read_cpu_limit(directory, is_v2));
    }
    return limit;
}

static double get_process_cgroup_limit(cgroup_resource resource)
{
    return find_cgroup_limit("/proc/self/cgroup", "/sys/fs/cgroup", resource);
}

static double get_resource_limit(int resource)
{
    struct rlimit limit;
    return getrlimit(resource, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY
               ? (double)limit.rlim_cur
               : INFINITY;
}

double get_available_memory(void)
{
    const double system_available =
        1024 * (read_system_value("/proc/meminfo", "MemAvailable:", INFINITY) +
                read_system_value("/proc/meminfo", "SwapFree:", 0));
    double available =
        fmin(get_process_cgroup_limit(CGROUP_MEMORY), get_resource_limit(RLIMIT_AS)) -
        1024 * read_system_value("/proc/self/status", "RssAnon:", 0);
    /* RLIMIT_DATA counts private writable mappings, whether or not they are resident. */
    const double data_limit = get_resource_limit(RLIMIT_DATA);
    if (isfinite(data_limit))
        available = fmin(available,
                         data_limit - 1024 * read_system_value("/proc/self/status", "VmData:", 0));
    return fmin(system_available, fmax(available, 0));
}

double get_cpu_quota(void)
{
    return get_process_cgroup_limit(CGROUP_CPU);
}

static int count_process_running_threads(void)
{
    int running_count = 0;
    DIR *tasks = opendir("/proc/self/task");
    for (const struct dirent *task; tasks && (task = readdir(tasks));) {
        char path[320], content[SYSTEM_FILE_BYTES];
        snprintf(path, sizeof path, "/proc/self/task/%s/stat", task->d_name);
        if (task->d_name[0] == '.')
            continue;
        read_system_file(path, content);
        const char *name_end = strrchr(content, ')');
        running_count += name_end && name_end[1] && name_end[2] == 'R';
    }
    if (tasks)
        closedir(tasks);
    return running_count;
}

int count_other_running_threads(void)
{
    char content[SYSTEM_FILE_BYTES];
    read_system_file("/proc/loadavg", content); /* "0.10 0.20 0.30 running/all newest" */
    const char *slash = strchr(content, '/');
    while (slash && slash > content && slash[-1] != ' ')
        slash--;
    const int running_count = slash ? (int)strtol(slash, NULL, 10) : 0;
    return running_count > 1 ? running_count - count_process_running_threads() : 0;
}

double get_peak_memory(void)
{
    /* getrusage would include the peak of whichever program started this one. */
    return 1024 * read_system_value("/proc/self/status", "VmHWM:", 0);
}

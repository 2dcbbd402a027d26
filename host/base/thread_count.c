/* OpenMP's threads spin-wait, so next to a busy process they consume the CPU time that the awaited
 * thread needs. Only the environment sets the wait policy, and a library must not modify the
 * environment. But libgomp also stops spinning while it has more threads than processors. So on a
 * busy machine, a second, idle team blocks for the duration of the call. */
#include "host/base/thread_count.h"

#include "host/base/system_limits.h"

#include <dlfcn.h>
#include <math.h>
#include <omp.h>
#include <sched.h>
#include <unistd.h>

static void *run_idle_team(void *argument)
{
    thread_scope *scope = argument;
#pragma omp parallel num_threads(scope->idle_thread_count)
    {
        pthread_mutex_lock(&scope->lock);
        while (!scope->is_released)
            pthread_cond_wait(&scope->release_condition, &scope->lock);
        pthread_mutex_unlock(&scope->lock);
    }
    return NULL;
}

/* The idle team ends by pthread_exit, for which glibc loads the unwinder. It aborts if no file
 * descriptor or memory is left by then, so this loads the unwinder in advance. */
static bool preload_unwinder(void)
{
    void *unwinder = dlopen("libgcc_s.so.1", RTLD_NOW | RTLD_NODELETE);
    return unwinder && dlclose(unwinder) == 0;
}

int get_team_size(int threads)
{
    return threads > 0 ? threads : (int)fmin(omp_get_max_threads(), fmax(ceil(get_cpu_quota()), 1));
}

/* Counts the runnable threads of other processes in excess of spare_processors. Linux counts a
 * thread that has just gone to sleep, such as this process's parent, as runnable until it is next
 * scheduled. */
static int count_competing_threads(int spare_processors)
{
    if (count_other_running_threads() <= spare_processors)
        return 0;
    sched_yield();
    const int other_count = count_other_running_threads();
    return other_count > spare_processors ? other_count - spare_processors : 0;
}

/* The team has one extra thread, so that the caller sleeps while the others start. The next
 * parallel region ends that thread. */
void distribute_threads(int threads)
{
    const int current_processor = sched_getcpu();
    cpu_set_t allowed_mask;
    threads = get_team_size(threads);
    if (threads < 2 || current_processor < 0 || current_processor >= CPU_SETSIZE ||
        threads != omp_get_num_procs() || omp_get_proc_bind() != omp_proc_bind_false ||
        count_competing_threads(0) > 0 ||
        sched_getaffinity(0, sizeof allowed_mask, &allowed_mask) != 0)
        return;
#pragma omp parallel num_threads(threads + 1)
    {
        int processor = current_processor;
        for (int k = 0; k < omp_get_thread_num(); k += CPU_ISSET(processor, &allowed_mask) != 0)
            processor = (processor + 1) % CPU_SETSIZE;
        cpu_set_t single_mask;
        CPU_ZERO(&single_mask);
        CPU_SET(processor, &single_mask);
        if (sched_setaffinity(0, sizeof single_mask, &single_mask) == 0)
            sched_setaffinity(0, sizeof allowed_mask, &allowed_mask);
    }
}

int count_threads_to_remove(int threads, int competing_count)
{
    return competing_count <= threads / 4 ? competing_count : 0;
}

void enter_thread_scope(int threads, thread_scope *scope)
{
    *scope = (thread_scope){.previous_thread_count = omp_get_max_threads(),
                            .lock = PTHREAD_MUTEX_INITIALIZER,
                            .release_condition = PTHREAD_COND_INITIALIZER};
    const int processor_count = omp_get_num_procs();
    const int team_size = get_team_size(threads);
    const int competing_count = team_size > 1 && team_size <= processor_count
                                    ? count_competing_threads(processor_count - team_size)
                                    : 0;
    const int removed_count = threads > 0 ? 0 : count_threads_to_remove(team_size, competing_count);
    omp_set_num_threads(team_size - removed_count);
    scope->idle_thread_count = processor_count - team_size + 2;
    scope->has_idle_team =
        competing_count > removed_count && preload_unwinder() &&
        pthread_create(&scope->idle_team_leader, NULL, run_idle_team, scope) == 0;
}

void leave_thread_scope(thread_scope *scope)
{
    omp_set_num_threads(scope->previous_thread_count);
    if (!scope->has_idle_team)
        return;
    pthread_mutex_lock(&scope->lock);
    scope->is_released = true;
    pthread_cond_broadcast(&scope->release_condition);
    pthread_mutex_unlock(&scope->lock);
    pthread_join(scope->idle_team_leader, NULL);
}

int get_threads_per_process(int process_count)
{
    const long cores_per_process = sysconf(_SC_NPROCESSORS_ONLN) / process_count;
    return cores_per_process < 1                       ? 1
           : cores_per_process < omp_get_max_threads() ? (int)cores_per_process
                                                       : omp_get_max_threads();
}

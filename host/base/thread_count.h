/* Choosing the OpenMP thread count, and limiting spin-waits when other processes compete for the
 * processors. */
#ifndef IPIA_HOST_BASE_THREAD_COUNT_H
#define IPIA_HOST_BASE_THREAD_COUNT_H

#include <pthread.h>
#include <stdbool.h>

/* The thread settings of one API call. Its address must not change while it is active. */
typedef struct thread_scope {
    int previous_thread_count;
    bool has_idle_team, is_released;
    int idle_thread_count;
    pthread_t idle_team_leader;
    pthread_mutex_t lock;
    pthread_cond_t release_condition;
} thread_scope;

/* Returns `threads`, or if that is 0, the count that the affinity mask and cgroup quota allow. */
int get_team_size(int threads);

/* Sets the calling thread's OpenMP team size by get_team_size. On a busy machine the team is
 * smaller, or sleeps at barriers instead of spinning. */
void enter_thread_scope(int threads, thread_scope *scope);
void leave_thread_scope(thread_scope *scope);

/* Returns how many threads to remove from a default team when competing_count other threads need
 * its processors. Waking many sleeping threads at every barrier costs more than a few cores gain.
 * But the competing threads may end soon, so at most a quarter are removed. */
int count_threads_to_remove(int threads, int competing_count);

/* For a team that will use every processor, starts each thread on a separate processor. Linux often
 * starts a thread on its parent's processor, and the parent then spins for a scheduler tick or two
 * while it waits. The affinity masks are restored afterward. */
void distribute_threads(int threads);

/* Returns the thread count for one of process_count processes, for use when no launcher has bound
 * each to its own cores. */
int get_threads_per_process(int process_count);

#endif

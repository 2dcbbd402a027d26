/* Preloaded into a one-thread run of a GCC build, this adds up the time that more threads would
 * share: that inside OpenMP regions, less what only one thread may do there. At exit it writes the
 * seconds to the file named by SHARED_SECONDS. */
#include <dlfcn.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

void GOMP_parallel(void (*body)(void *), void *data, unsigned threads, unsigned flags);
bool GOMP_single_start(void);
void GOMP_barrier(void);
void GOMP_ordered_start(void);
void GOMP_ordered_end(void);

static double shared, since;
static bool in_team, sharing;

static void share(bool from_now_on)
{
    struct timespec clock;
    clock_gettime(CLOCK_MONOTONIC, &clock);
    const double now = (double)clock.tv_sec + 1e-9 * (double)clock.tv_nsec;
    shared += sharing ? now - since : 0;
    sharing = from_now_on && in_team;
    since = now;
}

#define REAL(name) (__extension__(__typeof__(&(name))) dlsym(RTLD_NEXT, #name))

/* A region whose `if` is false asks for one thread, and all others for 0 or more. */
void GOMP_parallel(void (*body)(void *), void *data, unsigned threads, unsigned flags)
{
    in_team = threads != 1;
    share(true);
    REAL(GOMP_parallel)(body, data, 1, flags);
    share(false);
}

bool GOMP_single_start(void)
{
    share(false);
    return REAL(GOMP_single_start)();
}

void GOMP_barrier(void)
{
    REAL(GOMP_barrier)();
    share(true);
}

void GOMP_ordered_start(void)
{
    share(false);
    REAL(GOMP_ordered_start)();
}

void GOMP_ordered_end(void)
{
    REAL(GOMP_ordered_end)();
    share(true);
}

__attribute__((destructor)) static void write_total(void)
{
    const char *path = getenv("SHARED_SECONDS");
    FILE *file = path ? fopen(path, "w") : NULL;
    if (file) {
        fprintf(file, "%.6f\n", shared);
        fclose(file);
    }
}

/* The order in which the CPU visits a level's samples. The CPU stores nothing else of B. */
#include "kernels/cpu/cpu.h"

/* A run is the bricks of one block that is 2^shift bricks wide. Wider blocks keep more of the
 * shared coefficients in cache; narrower ones give more parallelism. */
static int get_block_shift(const grid *g)
{
    return g->active_count > 16384 ? 2 : g->active_count > 2048 ? 1 : 0;
}

static bool is_same_block(const brick *a, const brick *b, int shift)
{
    const int32_t differing_bits = (a->coordinates[0] ^ b->coordinates[0]) |
                                   (a->coordinates[1] ^ b->coordinates[1]) |
                                   (a->coordinates[2] ^ b->coordinates[2]);
    return (uint32_t)differing_bits >> shift == 0;
}

/* Increments `cursors[round]` for each run, and stores the run at that index if `runs` is not NULL.
 */
static void enumerate_runs(const grid *g, uint32_t cursors[SCHEDULE_ROUNDS], brick_run *runs)
{
    const int shift = get_block_shift(g);
    for (uint32_t first = 0, end = 0; first < g->active_count; first = end) {
        const brick *first_brick = &g->bricks[first];
        while (end < g->active_count && is_same_block(first_brick, &g->bricks[end], shift))
            end++;
        uint32_t round = 0;
        for (int axis = 0; axis < 3; axis++)
            round |= (((uint32_t)first_brick->coordinates[axis] >> shift) & 1) << axis;
        if (runs)
            runs[cursors[round]] = (brick_run){first, end};
        cursors[round]++;
    }
}

ipia_status cpu_build_schedule(backend *self, collocation *b)
{
    uint32_t counts[SCHEDULE_ROUNDS] = {0}, offsets[SCHEDULE_ROUNDS + 1] = {0};
    enumerate_runs(&b->grid, counts, NULL);
    for (int round = 0; round < SCHEDULE_ROUNDS; round++)
        offsets[round + 1] = offsets[round] + counts[round];

    brick_schedule *result =
        self->allocate(self->pool, sizeof *result + offsets[SCHEDULE_ROUNDS] * sizeof(brick_run));
    b->backend_data = result;
    b->kind = IPIA_OPERATOR_MATRIX_FREE;
    if (!result)
        return IPIA_ERROR_MEMORY;
    memcpy(result->round_start, offsets, sizeof offsets);
    enumerate_runs(&b->grid, offsets, result->runs);
    return IPIA_OK;
}

void cpu_free_schedule(backend *self, collocation *b)
{
    self->deallocate(self->pool, b->backend_data);
    b->backend_data = NULL;
}

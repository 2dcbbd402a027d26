#include "host/io/import/poses/pose_matching.h"

#include "host/base/sort.h"
#include "host/io/import/poses/frame_names.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* In median time steps of the trajectory. */
constexpr double END_TOLERANCE = 0.1; /* rounding may put a frame this far outside the range */
constexpr double MAX_LATENCY = 1.5;   /* a pose may be stamped at the other end of its sweep */
constexpr double MAX_GAP = 20;        /* a longer step is a loss of tracking, if the sensor moved */

constexpr double MAX_DUPLICATE_FRACTION = 0.1; /* with more, the times were rounded too coarsely */

typedef struct pose_matcher {
    const pose_trajectory *source;
    const char *const *paths;
    size_t frame_count;
    double *frame_numbers; /* of the frames */
    pose_row *sorted_rows; /* the source's rows, with the column to match by as their time */
    double *steps;
    double median_step, mean_distance; /* between consecutive rows */
} pose_matcher;

/* Sorts the rows by frame number if by_frame, and otherwise by time. Returns false unless that
 * column is finite, and its values are nearly all distinct. */
static bool sort_rows(pose_matcher *state, bool by_frame)
{
    const size_t count = state->source->count;
    for (size_t k = 0; k < count; k++) {
        state->sorted_rows[k] = state->source->rows[k];
        state->sorted_rows[k].time =
            by_frame ? state->sorted_rows[k].frame : state->sorted_rows[k].time;
        if (!isfinite(state->sorted_rows[k].time))
            return false;
    }
    if (count < 2)
        return false;
    qsort(state->sorted_rows, count, sizeof *state->sorted_rows, compare_doubles);
    state->mean_distance = 0;
    for (size_t k = 0; k + 1 < count; k++) {
        state->steps[k] = state->sorted_rows[k + 1].time - state->sorted_rows[k].time;
        state->mean_distance +=
            get_pose_distance(&state->sorted_rows[k].pose, &state->sorted_rows[k + 1].pose) /
            (double)(count - 1);
    }
    qsort(state->steps, count - 1, sizeof *state->steps, compare_doubles);
    state->median_step = state->steps[(count - 2) / 2];
    return state->steps[by_frame ? 0 : (size_t)(MAX_DUPLICATE_FRACTION * (double)(count - 1))] > 0;
}

/* Returns false unless each frame's number is that of a row. */
static bool match_exactly(const pose_matcher *state, frame_pose *poses)
{
    for (size_t i = 0; i < state->frame_count; i++) {
        const pose_row *row = bsearch(&state->frame_numbers[i], state->sorted_rows,
                                      state->source->count, sizeof *row, compare_doubles);
        if (!row)
            return false;
        poses[i] = row->pose;
    }
    return true;
}

static bool has_integer_times(const pose_matcher *state)
{
    bool are_integers = true;
    for (size_t k = 0; k < state->source->count; k++)
        are_integers &= state->sorted_rows[k].time == floor(state->sorted_rows[k].time);
    return are_integers;
}

static bool is_in_range(const pose_matcher *state, double time)
{
    const double tolerance = END_TOLERANCE * state->median_step;
    return time >= state->sorted_rows[0].time - tolerance &&
           time <= state->sorted_rows[state->source->count - 1].time + tolerance;
}

static size_t count_in_range(const pose_matcher *state, double scale)
{
    size_t count = 0;
    for (size_t i = 0; i < state->frame_count; i++)
        count += is_in_range(state, scale * state->frame_numbers[i]);
    return count;
}

static double get_frame_duration(const pose_matcher *state)
{
    double min = INFINITY, max = -INFINITY;
    for (size_t i = 0; i < state->frame_count; i++) {
        min = fmin(min, state->frame_numbers[i]);
        max = fmax(max, state->frame_numbers[i]);
    }
    return max - min;
}

/* Converts the frames' times to the trajectory's unit: s, ms, us or ns. A factor that would put all
 * frames within one step is rejected, since it may just map another clock's times to nearly 0. */
static void convert_frame_times(pose_matcher *state)
{
    static const double scales[] = {1e-9, 1e9, 1e-6, 1e6, 1e-3, 1e3};
    const double duration =
        state->frame_count > 1 ? get_frame_duration(state) : 1e-8 * state->frame_numbers[0];
    const bool is_epoch = state->sorted_rows[0].time > 1e8;
    double best = 1;
    for (size_t k = 0; k < sizeof scales / sizeof *scales; k++)
        if ((is_epoch || scales[k] * duration >= state->median_step) &&
            count_in_range(state, scales[k]) > count_in_range(state, best))
            best = scales[k];
    for (size_t i = 0; i < state->frame_count; i++)
        state->frame_numbers[i] *= best;
}

/* With as many rows as frames: whether row i is the pose of frame i, because their times nearly
 * coincide or are of different clocks. */
static bool is_one_to_one(const pose_matcher *state)
{
    const size_t count = state->frame_count, in_range_count = count_in_range(state, 1);
    double max_offset = 0;
    for (size_t i = 0; i < count; i++)
        max_offset = fmax(max_offset, fabs(state->frame_numbers[i] - state->source->rows[i].time));
    return max_offset <= (in_range_count == count ? 0.5 : MAX_LATENCY) * state->median_step ||
           2 * in_range_count < count ||
           2 * get_frame_duration(state) <
               state->sorted_rows[count - 1].time - state->sorted_rows[0].time;
}

static ipia_status interpolate_frame(const pose_matcher *state, size_t index, frame_pose *pose)
{
    const double time = state->frame_numbers[index];
    size_t before = 0, after = state->source->count - 1;
    if (!is_in_range(state, time))
        return FAIL(IPIA_ERROR_DATA,
                    "its times run from %.16g to %.16g, and the time of %s is outside that range "
                    "(%zu of %zu inputs are): leave out such inputs, or give --poses a trajectory "
                    "on the same clock that covers them",
                    state->sorted_rows[0].time, state->sorted_rows[after].time, state->paths[index],
                    state->frame_count - count_in_range(state, 1), state->frame_count);
    while (after - before > 1) {
        const size_t middle = (before + after) / 2;
        *(state->sorted_rows[middle].time <= time ? &before : &after) = middle;
    }
    const pose_row *start = &state->sorted_rows[before], *end = &state->sorted_rows[after];
    if (end->time - start->time > MAX_GAP * state->median_step &&
        fmin(time - start->time, end->time - time) > state->median_step &&
        get_pose_distance(&start->pose, &end->pose) > 2 * state->mean_distance)
        return FAIL(IPIA_ERROR_DATA,
                    "has no pose between the times %.16g and %.16g, a gap too long to interpolate "
                    "for %s: leave out that input, or add its pose to --poses",
                    start->time, end->time, state->paths[index]);
    *pose = time <= start->time ? start->pose
            : time >= end->time
                ? end->pose
                : interpolate_poses(&start->pose, &end->pose,
                                    (time - start->time) / (end->time - start->time));
    return IPIA_OK;
}

static ipia_status assign_poses(pose_matcher *state, frame_pose *poses)
{
    const size_t row_count = state->source->count, frame_count = state->frame_count;
    const frame_numbering numbering =
        parse_frame_numbers(state->paths, frame_count, state->frame_numbers);
    if (numbering != NOT_NUMBERED && sort_rows(state, true) && match_exactly(state, poses))
        return IPIA_OK;
    const bool has_times = sort_rows(state, false);
    if (numbering == NUMBERED_BY_INDEX && row_count != frame_count && has_times &&
        has_integer_times(state) && match_exactly(state, poses))
        return IPIA_OK;
    if (numbering == NUMBERED_BY_TIME && has_times) {
        convert_frame_times(state);
        if (row_count != frame_count || !is_one_to_one(state)) {
            for (size_t i = 0; i < frame_count; i++)
                TRY(interpolate_frame(state, i, &poses[i]));
            return IPIA_OK;
        }
    }
    if (row_count != frame_count && numbering == NUMBERED_BY_TIME &&
        state->source->invalid_time_line)
        return FAIL(IPIA_ERROR_FORMAT,
                    "line %zu: the time is not a number, and --poses needs it to match %zu poses "
                    "to %zu inputs",
                    state->source->invalid_time_line, row_count, frame_count);
    if (row_count != frame_count)
        return FAIL(IPIA_ERROR_DATA,
                    "has %zu pose%s for %zu input%s: --poses needs one for each, or else distinct "
                    "times, and inputs that are named by their timestamps, such as 12.25.ply",
                    row_count, row_count == 1 ? "" : "s", frame_count, frame_count == 1 ? "" : "s");
    for (size_t i = 0; i < frame_count; i++)
        poses[i] = state->source->rows[i].pose;
    return IPIA_OK;
}

ipia_status match_poses(const pose_trajectory *source, const char *const *paths, size_t count,
                        frame_pose *poses)
{
    pose_matcher state = {.source = source,
                          .paths = paths,
                          .frame_count = count,
                          .frame_numbers = malloc(count * sizeof(double)),
                          .sorted_rows = malloc((source->count + 1) * sizeof(pose_row)),
                          .steps = malloc((source->count + 1) * sizeof(double))};
    const ipia_status status = state.frame_numbers && state.sorted_rows && state.steps
                                   ? assign_poses(&state, poses)
                                   : OUT_OF_MEMORY();
    free(state.frame_numbers);
    free(state.sorted_rows);
    free(state.steps);
    return status;
}

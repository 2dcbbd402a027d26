/* A free-space consistency test: a point of one frame must not lie in space that another frame
 * observed as empty. Consecutive frames are compared as they are read, which finds a single wrong
 * pose. A bounded set of keyframes is kept to test other conventions for all the poses, and one is
 * reported only if it fits far better. */
#include "host/io/import/poses/pose_check.h"

#include "host/io/import/poses/frame_view.h"

#include <stdlib.h>

/* Keyframes come in groups, at the offsets 0, 1, 3, 9 ... 243, so that baselines of all lengths
 * occur. */
enum { GROUP_COUNT = 6, GROUP_SIZE = 7, MAX_KEYFRAME_OFFSET = 243 };
/* The keyframe pairs on which select_correction ranks the corrections. */
enum { SELECTION_PAIRS = 5 };

/* Fractions of the overlapping surfels that conflict. */
constexpr double SUSPECT_RATE = 0.03; /* an error, if other evidence confirms it */
constexpr double SEVERE_RATE = 0.15;  /* more than moving objects explain */
constexpr double RATE_CONTRAST = 4; /* the ratio of a wrong hypothesis's rate to the right one's */

enum { MIN_CONFLICTS = 4, MIN_OVERLAP = 24 }; /* surfels */
constexpr double JUMP_RATIO = 20; /* of a displaced pose's step to the steps around it */

/* The overlap of two frames: the surfels of each, tested against the points of the other. */
typedef struct pair_overlap {
    view_overlap forward, backward;
} pair_overlap;

struct pose_check {
    const char *const *paths;
    const frame_pose *poses;
    size_t file_count;
    bool has_quaternions;
    size_t frame_count;     /* the finished frames that have surfels */
    frame_view recent[3];   /* frame k is at k % 3 */
    pair_overlap last_pair; /* of the last two finished frames */
    size_t pair_count, severe_pair_count;
    size_t outlier, outlier_count; /* the first file that disagrees with its neighbors */
    size_t last_outlier;
    size_t keyframe_count, keyframe_capacity;
    frame_view keyframes[];
};

typedef enum correction_kind {
    UNCHANGED,
    INVERSE,
    CONJUGATE,
    SCALAR_FIRST,
    SCALAR_LAST,
    SCALAR_FIRST_INVERSE,
    SCALE,
    AXES,
    ALPHABETICAL,
    IDENTITY
} correction_kind;

typedef struct correction {
    correction_kind kind;
    const char *cause;
    double scale;    /* of the translations */
    frame_pose axes; /* from the points' axes to those of the poses' sensor */
} correction;

#define UNIT_CAUSE(units, factor)                                                                  \
    {SCALE,                                                                                        \
     "the translations and the points have different units (" units                                \
     "): multiply the translations by " #factor,                                                   \
     .scale = (factor)}
#define AXES_CAUSE(description, ...)                                                               \
    {                                                                                              \
        AXES, "the poses and the points have different axes: " description, .axes = {              \
            {__VA_ARGS__}                                                                          \
        }                                                                                          \
    }

static const correction CORRECTIONS[] = {
    {INVERSE, "the poses are inverted: give sensor-to-world poses, not world-to-sensor ones"},
    {SCALAR_FIRST, "the quaternions have qw first: name the columns in a header, such as `time x y "
                   "z qw qx qy qz`"},
    {SCALAR_LAST, "the quaternions have qw last, unlike their header"},
    {CONJUGATE, "the rotations are inverted: transpose each, or conjugate its quaternion"},
    {SCALAR_FIRST_INVERSE, "the poses are inverted, and their quaternions have qw first"},
    UNIT_CAUSE("mm and m", 0.001),
    UNIT_CAUSE("m and mm", 1000),
    UNIT_CAUSE("cm and m", 0.01),
    UNIT_CAUSE("m and cm", 100),
    UNIT_CAUSE("mm and cm", 0.1),
    UNIT_CAUSE("cm and mm", 10),
    UNIT_CAUSE("ft and m", 0.3048),
    UNIT_CAUSE("m and ft", 3.28084),
    UNIT_CAUSE("inches and m", 0.0254),
    UNIT_CAUSE("m and inches", 39.3701),
    AXES_CAUSE("y and z are negated, as between OpenGL and OpenCV cameras", {1}, {0, -1},
               {0, 0, -1}),
    AXES_CAUSE("the poses are a camera's, with z forward, and the points have x forward. Apply the "
               "calibration between the two",
               {0, -1}, {0, 0, -1}, {1}),
    AXES_CAUSE("the poses have x forward, and the points are a camera's, with z forward. Apply the "
               "calibration between the two",
               {0, 0, 1}, {-1}, {0, -1}),
    {ALPHABETICAL, "the poses follow the names in alphabetical order: sort them so that 9 comes "
                   "before 10"},
    {IDENTITY, "the frames agree without the poses, and may be in world coordinates already"}};

pose_check *create_pose_check(const char *const *paths, const frame_pose *poses, size_t count,
                              bool has_quaternions)
{
    const size_t capacity = count < GROUP_COUNT * GROUP_SIZE ? count : GROUP_COUNT * GROUP_SIZE;
    pose_check *check = calloc(1, sizeof *check + capacity * sizeof(frame_view));
    if (!check)
        return nullptr;
    check->paths = paths;
    check->poses = poses;
    check->file_count = count;
    check->has_quaternions = has_quaternions;
    check->keyframe_capacity = capacity;
    return check;
}

void add_posed_batch(pose_check *check, size_t file_index, const ipia_cloud *batch)
{
    frame_view *view = &check->recent[check->frame_count % 3];
    view->file_index = file_index;
    if (batch->scan_count == 1 && batch->count > 0)
        sample_view(view, batch, &check->poses[file_index]);
}

static pair_overlap compare_pair(const frame_view *a, const frame_pose *pose_a, const frame_view *b,
                                 const frame_pose *pose_b)
{
    return (pair_overlap){.forward = compare_views(a, pose_a, b, pose_b),
                          .backward = compare_views(b, pose_b, a, pose_a)};
}

static pair_overlap compare_with_given_poses(const pose_check *check, const frame_view *a,
                                             const frame_view *b)
{
    return compare_pair(a, &check->poses[a->file_index], b, &check->poses[b->file_index]);
}

static view_overlap add_overlaps(view_overlap a, view_overlap b)
{
    return (view_overlap){a.agreeing + b.agreeing, a.conflicting + b.conflicting};
}

static view_overlap get_total_overlap(pair_overlap pair)
{
    return add_overlaps(pair.forward, pair.backward);
}

static double get_conflict_rate(view_overlap overlap)
{
    return overlap.conflicting / fmax(overlap.agreeing + overlap.conflicting, 1);
}

static bool exceeds_rate(view_overlap overlap, double rate)
{
    return overlap.conflicting >= MIN_CONFLICTS && get_conflict_rate(overlap) >= rate;
}

static bool is_severe_conflict(view_overlap overlap)
{
    return overlap.agreeing + overlap.conflicting >= MIN_OVERLAP &&
           exceeds_rate(overlap, SEVERE_RATE);
}

/* An object in only one frame causes conflicts in one direction, and a wrong pose in both. */
static bool is_misaligned(pair_overlap pair)
{
    return (exceeds_rate(pair.forward, SUSPECT_RATE) &&
            exceeds_rate(pair.backward, SUSPECT_RATE)) ||
           exceeds_rate(get_total_overlap(pair), 2 * SEVERE_RATE);
}

/* Whether the position of file file_index is much further from its neighbors' than they are from
 * each other. */
static bool has_jump(const pose_check *check, size_t file_index)
{
    double min_distance = INFINITY, neighbor_spread = 0;
    const size_t first = file_index > 3 ? file_index - 3 : 0;
    for (size_t i = first; i < check->file_count && i <= file_index + 3; i++) {
        if (i == file_index)
            continue;
        min_distance =
            fmin(min_distance, get_pose_distance(&check->poses[i], &check->poses[file_index]));
        neighbor_spread =
            fmax(neighbor_spread,
                 get_pose_distance(&check->poses[i], &check->poses[first + (first == file_index)]));
    }
    return check->file_count > 4 && 3 * min_distance > JUMP_RATIO * neighbor_spread &&
           neighbor_spread > 0;
}

static bool is_disjoint(pair_overlap pair)
{
    return get_total_overlap(pair).agreeing < MIN_OVERLAP;
}

/* pairs[k] compares the two of the three frames other than views[k]. */
static void find_outlier(pose_check *check, const frame_view *const views[3],
                         const pair_overlap pairs[3])
{
    for (size_t k = 0; k < 3; k++) {
        const pair_overlap first = pairs[(k + 1) % 3], second = pairs[(k + 2) % 3];
        const double min_rate = fmin(get_conflict_rate(get_total_overlap(first)),
                                     get_conflict_rate(get_total_overlap(second)));
        const size_t file_index = views[k]->file_index;
        const bool is_outlier =
            !is_disjoint(pairs[k]) &&
            ((is_misaligned(first) && is_misaligned(second) &&
              RATE_CONTRAST * get_conflict_rate(get_total_overlap(pairs[k])) < min_rate) ||
             ((is_disjoint(first) || is_misaligned(first)) &&
              (is_disjoint(second) || is_misaligned(second)) && has_jump(check, file_index)));
        if (!is_outlier || (check->outlier_count > 0 && file_index <= check->last_outlier))
            continue;
        check->outlier = check->outlier_count++ ? check->outlier : file_index;
        check->last_outlier = file_index;
    }
}

static void compare_with_previous(pose_check *check, size_t index)
{
    const frame_view *const views[3] = {&check->recent[(index + 1) % 3],
                                        &check->recent[(index + 2) % 3], &check->recent[index % 3]};
    const pair_overlap newer = compare_with_given_poses(check, views[1], views[2]),
                       older = check->last_pair;
    check->last_pair = newer;
    check->pair_count +=
        get_total_overlap(newer).agreeing + get_total_overlap(newer).conflicting >= MIN_OVERLAP;
    check->severe_pair_count += is_severe_conflict(get_total_overlap(newer));
    if (index >= 2 &&
        (is_misaligned(newer) || is_misaligned(older) || is_disjoint(newer) || is_disjoint(older)))
        find_outlier(
            check, views,
            (pair_overlap[]){newer, compare_with_given_poses(check, views[0], views[2]), older});
}

void finish_posed_frame(pose_check *check)
{
    frame_view *view = &check->recent[check->frame_count % 3];
    fit_surfels(view);
    if (view->surfel_count >= MIN_OVERLAP / 2) {
        const size_t index = check->frame_count++;
        const size_t offset = index % ((check->file_count + GROUP_COUNT - 1) / GROUP_COUNT);
        if ((offset == 0 || MAX_KEYFRAME_OFFSET % offset == 0) &&
            check->keyframe_count < check->keyframe_capacity)
            check->keyframes[check->keyframe_count++] = *view;
        if (index > 0)
            compare_with_previous(check, index);
    }
    view = &check->recent[check->frame_count % 3];
    view->source_count = view->point_count = view->surfel_count = 0;
}

/* Rereads the pose's quaternion with its components rotated by `shift` columns. */
static frame_pose shift_quaternion(frame_pose pose, int shift)
{
    double original[4], shifted[4];
    get_quaternion(&pose, original);
    for (int k = 0; k < 4; k++)
        shifted[k] = original[(k + shift) % 4];
    set_rotation(&pose, shifted);
    return pose;
}

static size_t get_alphabetical_rank(const pose_check *check, size_t file_index)
{
    size_t rank = 0;
    for (size_t i = 0; i < check->file_count; i++)
        rank += strcmp(check->paths[i], check->paths[file_index]) < 0;
    return rank;
}

static frame_pose correct_pose(const pose_check *check, const correction *candidate,
                               size_t file_index)
{
    frame_pose pose = check->poses[file_index], result = invert_pose(&pose);
    switch (candidate->kind) {
    case INVERSE:
        return result;
    case CONJUGATE:
        for (int axis = 0; axis < 3; axis++)
            result.rows[axis][3] = pose.rows[axis][3];
        return result;
    case SCALAR_FIRST:
        return shift_quaternion(pose, 1);
    case SCALAR_LAST:
        return shift_quaternion(pose, 3);
    case SCALAR_FIRST_INVERSE:
        pose = shift_quaternion(pose, 1);
        return invert_pose(&pose);
    case SCALE:
        for (int axis = 0; axis < 3; axis++)
            pose.rows[axis][3] *= candidate->scale;
        return pose;
    case AXES:
        return compose_poses(&pose, &candidate->axes);
    case ALPHABETICAL:
        return check->poses[get_alphabetical_rank(check, file_index)];
    case IDENTITY:
        return (frame_pose){{{1}, {0, 1}, {0, 0, 1}}};
    case UNCHANGED:
        break;
    }
    return pose;
}

/* Compares every stride-th keyframe with the one that is `lag` before it. */
static view_overlap evaluate_correction(const pose_check *check, const correction *candidate,
                                        size_t lag, size_t stride)
{
    frame_pose poses[GROUP_COUNT * GROUP_SIZE];
    const frame_view *views = check->keyframes;
    for (size_t k = 0; k < check->keyframe_count; k++)
        poses[k] = correct_pose(check, candidate, views[k].file_index);
    uint32_t agreeing = 0, conflicting = 0;
#pragma omp parallel for schedule(dynamic) reduction(+ : agreeing, conflicting)
    for (size_t k = lag; k < check->keyframe_count; k += stride) {
        const view_overlap total =
            get_total_overlap(compare_pair(&views[k], &poses[k], &views[k - lag], &poses[k - lag]));
        agreeing += total.agreeing;
        conflicting += total.conflicting;
    }
    return (view_overlap){agreeing, conflicting};
}

/* Returns the correction that fits a few of the pairs best. */
static const correction *select_correction(const pose_check *check, size_t lag,
                                           bool allows_identity)
{
    const size_t stride = (check->keyframe_count - lag + SELECTION_PAIRS - 1) / SELECTION_PAIRS;
    const correction *best = CORRECTIONS;
    double best_score = -INFINITY;
    for (size_t k = 0; k < sizeof CORRECTIONS / sizeof *CORRECTIONS; k++) {
        const correction_kind kind = CORRECTIONS[k].kind;
        if ((kind >= SCALAR_FIRST && kind <= SCALAR_FIRST_INVERSE && !check->has_quaternions) ||
            (kind == IDENTITY && !allows_identity))
            continue;
        /* The agreeing fraction, with a prior that ranks a small overlap low. */
        const view_overlap overlap = evaluate_correction(check, &CORRECTIONS[k], lag, stride);
        const double score = overlap.agreeing /
                             (overlap.agreeing + RATE_CONTRAST * overlap.conflicting + MIN_OVERLAP);
        if (score > best_score) {
            best_score = score;
            best = &CORRECTIONS[k];
        }
    }
    return best;
}

static bool has_fewer_conflicts(view_overlap candidate, view_overlap baseline, double contrast)
{
    return baseline.conflicting >= 2 * MIN_CONFLICTS &&
           contrast * get_conflict_rate(candidate) < get_conflict_rate(baseline);
}

static bool has_more_overlap(view_overlap candidate, view_overlap baseline)
{
    return candidate.agreeing > RATE_CONTRAST * baseline.agreeing &&
           !exceeds_rate(candidate, 2 * SUSPECT_RATE);
}

static bool is_suspect(view_overlap overlap)
{
    return exceeds_rate(overlap,
                        overlap.conflicting < 4 * MIN_CONFLICTS ? SUSPECT_RATE : SUSPECT_RATE / 2);
}

/* Whether `candidate` explains keyframes `lag` apart far better than the given poses, whose overlap
 * is `baseline`. */
static bool confirm_correction(const pose_check *check, const correction *candidate,
                               view_overlap baseline, size_t lag)
{
    const view_overlap result = evaluate_correction(check, candidate, lag, 1);
    const bool removes_conflicts =
        is_suspect(baseline) && has_fewer_conflicts(result, baseline, RATE_CONTRAST) &&
        result.agreeing >= (is_severe_conflict(baseline) ? 0.4 : 0.9) * baseline.agreeing;
    if (result.agreeing < MIN_OVERLAP || !(removes_conflicts || has_more_overlap(result, baseline)))
        return false;
    if (removes_conflicts && candidate->kind != SCALE)
        return true;
    /* Frames of a tunnel or of flat ground also agree if they do not move at all. */
    const correction control = {.kind = candidate->kind == SCALE ? SCALE : IDENTITY, .scale = 0};
    const view_overlap stationary = evaluate_correction(check, &control, lag, 1);
    return has_fewer_conflicts(result, stationary, RATE_CONTRAST / 2) ||
           has_more_overlap(result, stationary);
}

/* Returns the cause of an error in all the poses, or nullptr. A wrong convention appears over short
 * baselines if the sensor is fast, and over long ones if it is slow. */
static const char *find_systematic_cause(const pose_check *check)
{
    const size_t count = check->keyframe_count;
    const size_t lags[] = {1, count / 4, 2 * count / 3};
    size_t surfel_count = 0;
    for (size_t k = 0; k < count; k++)
        surfel_count += check->keyframes[k].surfel_count;
    const char *cause = nullptr;
    bool are_disjoint = false;
    for (size_t k = 0; k < sizeof lags / sizeof *lags && !cause; k++) {
        if (k > 0 && lags[k] < 2)
            continue;
        const view_overlap baseline =
            evaluate_correction(check, &(correction){.kind = UNCHANGED}, lags[k], 1);
        are_disjoint |= k == 0 && RATE_CONTRAST * baseline.agreeing < (double)surfel_count;
        if (!are_disjoint && !is_suspect(baseline))
            continue;
        /* Consecutive frames resemble each other anyway, so IDENTITY must fit distant ones. */
        const bool allows_identity =
            is_severe_conflict(baseline) &&
            !is_suspect(evaluate_correction(check, &(correction){.kind = IDENTITY}, lags[2], 1));
        const correction *best = select_correction(check, lags[k], allows_identity);
        cause = confirm_correction(check, best, baseline, lags[k]) ? best->cause : nullptr;
    }
    return cause;
}

ipia_status get_pose_check_status(const pose_check *check)
{
    const char *cause = check->frame_count >= 2 ? find_systematic_cause(check) : nullptr;
    if (cause)
        return FAIL(IPIA_ERROR_DATA, "the frames do not agree under --poses. Most likely %s",
                    cause);
    if (2 * check->severe_pair_count > check->pair_count && check->outlier_count != 1)
        return FAIL(IPIA_ERROR_DATA,
                    "the frames do not agree under --poses, in %zu of %zu consecutive pairs: the "
                    "poses may be in another order, or those of another sensor or run",
                    check->severe_pair_count, check->pair_count);
    if (check->outlier_count > 0)
        return FAIL(IPIA_ERROR_DATA,
                    "the pose of %s is wrong: that frame does not agree with its neighbors, which "
                    "agree with each other (%zu such frame%s). Correct its pose in --poses, or "
                    "leave out both",
                    check->paths[check->outlier], check->outlier_count,
                    check->outlier_count == 1 ? "" : "s");
    return IPIA_OK;
}

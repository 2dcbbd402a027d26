#include "host/io/import/poses/frame_view.h"

enum { NEIGHBOR_COUNT = 10 };
constexpr float MIN_CONE_COSINE = 0.96F; /* 16 degrees */

/* A fraction of a surfel's range, or of the frame's size if that is less. It allows a pose error of
 * 2 degrees. */
constexpr float RELATIVE_TOLERANCE = 0.035F;
constexpr float MAX_RESIDUAL = 0.4F; /* of a surfel's own points, in tolerances */
constexpr float MIN_OFFSET = 2; /* in tolerances: a plane nearer to the sensor is seen edge-on */
constexpr double MIN_ASPECT = 0.02; /* of the neighbors' variances: below it they are collinear */

/* A view's points in some frame: their unit vectors, ranges and bins. */
typedef struct ray_set {
    float directions[3][VIEW_POINTS], ranges[VIEW_POINTS];
    uint8_t bins[3][VIEW_POINTS];
} ray_set;

/* Rays in the order of their bins along one axis. */
typedef struct ray_index {
    int axis;
    uint16_t starts[AXIS_BINS + 1], indices[VIEW_POINTS];
    float directions[VIEW_POINTS][3];
} ray_index;

void sample_view(frame_view *view, const ipia_cloud *batch, const frame_pose *pose)
{
    const frame_pose inverse = invert_pose(pose);
    const double *sensor = batch->scans->position;
    apply_pose(&inverse, sensor, 1, view->sensor);
    view->source_count += batch->count;
    /* A later batch replaces points at random, in proportion to its size. */
    const size_t count = view->source_count <= VIEW_POINTS
                             ? batch->count
                             : batch->count * VIEW_POINTS / view->source_count;
    for (size_t k = 0; k < count; k++) {
        double position[3];
        cloud_get_point(batch, get_subsample_index(batch, k, count), position);
        for (int axis = 0; axis < 3; axis++)
            position[axis] -= sensor[axis];
        apply_pose(&inverse, position, 0, position);
        const size_t index = view->point_count < VIEW_POINTS
                                 ? view->point_count++
                                 : hash_u64(view->source_count + k) % VIEW_POINTS;
        for (int axis = 0; axis < 3; axis++)
            view->points[axis][index] = clamp((float)position[axis], -1e15F, 1e15F);
    }
}

static void get_point(const frame_view *view, size_t index, double position[3])
{
    for (int axis = 0; axis < 3; axis++)
        position[axis] = view->points[axis][index];
}

static void compute_rays(const frame_view *view, const frame_pose *pose, ray_set *rays)
{
    float m[3][4];
    for (int k = 0; k < 12; k++)
        m[k / 4][k % 4] = clamp((float)pose->rows[k / 4][k % 4], -1e15F, 1e15F);
    VECTORIZE for (size_t i = 0; i < view->point_count; i++)
    {
        const float a = view->points[0][i], b = view->points[1][i], c = view->points[2][i];
        const float x = m[0][0] * a + m[0][1] * b + m[0][2] * c + m[0][3],
                    y = m[1][0] * a + m[1][1] * b + m[1][2] * c + m[1][3],
                    z = m[2][0] * a + m[2][1] * b + m[2][2] * c + m[2][3];
        const float range = sqrtf(x * x + y * y + z * z + 1e-30F), scale = 1 / range;
        rays->ranges[i] = range;
        rays->directions[0][i] = scale * x;
        rays->directions[1][i] = scale * y;
        rays->directions[2][i] = scale * z;
    }
}

static inline int get_bin(direction_bins bins, int axis, float coordinate)
{
    return (int)clamp((coordinate - bins.min[axis]) * bins.scale[axis], 0, AXIS_BINS - 1);
}

static void assign_bins(direction_bins bins, size_t count, ray_set *rays)
{
    for (int axis = 0; axis < 3; axis++) {
        VECTORIZE for (size_t i = 0; i < count; i++) rays->bins[axis][i] =
            (uint8_t)get_bin(bins, axis, rays->directions[axis][i]);
    }
}

static void get_direction(const ray_set *rays, size_t index, float direction[3])
{
    for (int axis = 0; axis < 3; axis++)
        direction[axis] = rays->directions[axis][index];
}

/* Sets the view's bins, and counting-sorts the rays along the axis with the widest bins. */
static void index_rays(frame_view *view, ray_set *rays, ray_index *index)
{
    index->axis = 0;
    for (int axis = 0; axis < 3; axis++) {
        float min = 1, max = -1;
#pragma omp simd reduction(min : min) reduction(max : max)
        for (size_t i = 0; i < view->point_count; i++) {
            min = min_f32(rays->directions[axis][i], min);
            max = max_f32(rays->directions[axis][i], max);
        }
        view->bins.min[axis] = min;
        view->bins.scale[axis] = AXIS_BINS / (max - min + 1e-6F);
        index->axis = view->bins.scale[axis] < view->bins.scale[index->axis] ? axis : index->axis;
    }
    assign_bins(view->bins, view->point_count, rays);
    const uint8_t *bins = rays->bins[index->axis];
    memset(index->starts, 0, sizeof index->starts);
    for (size_t i = 0; i < view->point_count; i++)
        index->starts[bins[i]]++;
    for (size_t bin = 0; bin < AXIS_BINS; bin++)
        index->starts[bin + 1] += index->starts[bin];
    for (size_t i = 0; i < view->point_count; i++) {
        const size_t position = --index->starts[bins[i]];
        index->indices[position] = (uint16_t)i;
        get_direction(rays, i, index->directions[position]);
    }
}

/* Writes the first and the last bin on `axis` that the surfel's cone can overlap. */
static void find_cone_bins(const frame_view *view, const view_surfel *surfel, int axis,
                           int range[2])
{
    const float chord = sqrtf(max_f32(2 - 2 * surfel->min_cosine, 0) + 1e-6F);
    range[0] = get_bin(view->bins, axis, surfel->direction[axis] - chord);
    range[1] = get_bin(view->bins, axis, surfel->direction[axis] + chord);
}

/* Narrows the surfel's cone to its nearest rays, searching the bins outward from its own. Returns
 * false if it has too few. */
static bool find_neighbors(const frame_view *view, const ray_index *index, view_surfel *surfel,
                           size_t neighbors[NEIGHBOR_COUNT])
{
    float cosines[NEIGHBOR_COUNT]; /* descending */
    for (size_t k = 0; k < NEIGHBOR_COUNT; k++)
        cosines[k] = MIN_CONE_COSINE;
    const int center = get_bin(view->bins, index->axis, surfel->direction[index->axis]);
    for (int step = 0;; step++) {
        int range[2];
        surfel->min_cosine = cosines[NEIGHBOR_COUNT - 1];
        find_cone_bins(view, surfel, index->axis, range);
        const int distance = (step + 1) / 2, bin = center + (step % 2 ? distance : -distance);
        if (center - distance < range[0] && center + distance > range[1])
            return surfel->min_cosine > MIN_CONE_COSINE;
        if (bin < range[0] || bin > range[1])
            continue;
        for (size_t i = index->starts[bin]; i < index->starts[bin + 1]; i++) {
            const float cosine = dot(index->directions[i], surfel->direction);
            size_t k = NEIGHBOR_COUNT - 1;
            if (cosine <= cosines[k])
                continue;
            for (; k > 0 && cosines[k - 1] < cosine; k--) {
                cosines[k] = cosines[k - 1];
                neighbors[k] = neighbors[k - 1];
            }
            cosines[k] = cosine;
            neighbors[k] = index->indices[i];
        }
    }
}

static float get_height_above_surfel(const view_surfel *surfel, const double position[3])
{
    return surfel->offset - dot(surfel->normal, (float[]){(float)position[0], (float)position[1],
                                                          (float)position[2]});
}

/* Least squares for n in n . direction = 1 / range, by Cramer's rule. Returns false unless the
 * neighbors are planar. */
static bool fit_plane(const frame_view *view, const size_t neighbors[NEIGHBOR_COUNT],
                      view_surfel *surfel)
{
    double m[3][3] = {}, rhs[3] = {}, p[3];
    for (size_t k = 0; k < NEIGHBOR_COUNT; k++) {
        get_point(view, neighbors[k], p);
        const double weight = 1 / (p[0] * p[0] + p[1] * p[1] + p[2] * p[2]) / NEIGHBOR_COUNT;
        for (int i = 0; i < 3; i++) {
            rhs[i] += weight * p[i];
            for (int j = 0; j < 3; j++)
                m[i][j] += weight * p[i] * p[j];
        }
    }
    double solution[3] = {}, determinant = 0, minor_sum = 0;
    for (int i = 0; i < 3; i++) {
        for (int j = 0; j < 3; j++) {
            const double *a = m[(i + 1) % 3], *b = m[(i + 2) % 3];
            const double cofactor =
                a[(j + 1) % 3] * b[(j + 2) % 3] - a[(j + 2) % 3] * b[(j + 1) % 3];
            solution[i] += cofactor * rhs[j];
            determinant += i == 0 ? cofactor * m[0][j] : 0;
            minor_sum += i == j ? cofactor : 0;
        }
    }
    /* The eigenvalues of m are about 1, and the two angular variances. */
    if (!(determinant > MIN_ASPECT * minor_sum * minor_sum && minor_sum > 1e-7))
        return false;
    const double length = hypot(hypot(solution[0], solution[1]), solution[2]);
    for (int axis = 0; axis < 3; axis++)
        surfel->normal[axis] = (float)(solution[axis] / length);
    surfel->offset = (float)(determinant / length);
    bool is_planar = surfel->offset > MIN_OFFSET * surfel->tolerance;
    for (size_t k = 0; k < NEIGHBOR_COUNT; k++) {
        get_point(view, neighbors[k], p);
        is_planar &= fabsf(get_height_above_surfel(surfel, p)) < MAX_RESIDUAL * surfel->tolerance;
    }
    return is_planar;
}

/* Returns four times the RMS distance of the points from their centroid. */
static double estimate_size(const frame_view *view)
{
    double variance = 0;
    for (int axis = 0; axis < 3; axis++) {
        double mean = 0, square_sum = 0;
        for (size_t i = 0; i < view->point_count; i++) {
            const double value = view->points[axis][i];
            mean += value;
            square_sum += value * value;
        }
        mean /= (double)view->point_count;
        variance += square_sum / (double)view->point_count - mean * mean;
    }
    return 4 * sqrt(fmax(variance, 0));
}

static void add_surfel(frame_view *view, const view_surfel *surfel)
{
    const size_t index = view->surfel_count++;
    view->surfels[index] = *surfel;
    for (int axis = 0; axis < 3; axis++) {
        int range[2];
        find_cone_bins(view, surfel, axis, range);
        for (int bin = range[0]; bin <= range[1]; bin++)
            view->cone_masks[axis][bin][index / 64] |= 1ULL << index % 64;
    }
}

void fit_surfels(frame_view *view)
{
    const size_t count = view->point_count / NEIGHBOR_COUNT < VIEW_SURFELS
                             ? view->point_count / NEIGHBOR_COUNT
                             : VIEW_SURFELS;
    if (count == 0)
        return;
    ray_set rays;
    ray_index index;
    compute_rays(view, &(frame_pose){{{1}, {0, 1}, {0, 0, 1}}}, &rays);
    index_rays(view, &rays, &index);
    memset(view->cone_masks, 0, sizeof view->cone_masks);
    const float size = (float)estimate_size(view);
    for (size_t k = 0; k < count; k++) {
        const size_t seed = k * view->point_count / count + hash_u64(k) % NEIGHBOR_COUNT;
        view_surfel surfel = {.tolerance = RELATIVE_TOLERANCE * min_f32(rays.ranges[seed], size)};
        get_direction(&rays, seed, surfel.direction);
        size_t neighbors[NEIGHBOR_COUNT] = {};
        if (find_neighbors(view, &index, &surfel, neighbors) && fit_plane(view, neighbors, &surfel))
            add_surfel(view, &surfel);
    }
}

static frame_pose get_sensor_pose(const frame_view *view, const frame_pose *pose)
{
    const double *sensor = view->sensor;
    return compose_poses(
        pose, &(frame_pose){{{1, 0, 0, sensor[0]}, {0, 1, 0, sensor[1]}, {0, 0, 1, sensor[2]}}});
}

view_overlap compare_views(const frame_view *view, const frame_pose *pose, const frame_view *other,
                           const frame_pose *other_pose)
{
    /* The translations are subtracted first, since a rotation with few decimals has no exact
     * transpose-inverse, and map coordinates are large. */
    frame_pose reference = get_sensor_pose(view, pose),
               relative = get_sensor_pose(other, other_pose);
    for (int axis = 0; axis < 3; axis++) {
        relative.rows[axis][3] -= reference.rows[axis][3];
        reference.rows[axis][3] = 0;
    }
    reference = invert_pose(&reference);
    relative = compose_poses(&reference, &relative);
    ray_set rays;
    compute_rays(other, &relative, &rays);
    assign_bins(view->bins, other->point_count, &rays);
    uint32_t on_counts[VIEW_SURFELS] = {}, front_counts[VIEW_SURFELS] = {};
    for (size_t i = 0; i < other->point_count; i++) {
        for (size_t word = 0; word < SURFEL_WORDS; word++) {
            uint64_t mask = view->cone_masks[0][rays.bins[0][i]][word] &
                            view->cone_masks[1][rays.bins[1][i]][word] &
                            view->cone_masks[2][rays.bins[2][i]][word];
            for (; mask; mask &= mask - 1) {
                const size_t k = 64 * word + (size_t)find_lowest_bit(mask);
                const view_surfel *surfel = &view->surfels[k];
                float direction[3];
                get_direction(&rays, i, direction);
                const bool is_in_cone = dot(direction, surfel->direction) > surfel->min_cosine;
                const float height =
                    surfel->offset - rays.ranges[i] * dot(direction, surfel->normal);
                on_counts[k] += is_in_cone & (fabsf(height) <= surfel->tolerance);
                front_counts[k] += is_in_cone & (height > surfel->tolerance);
            }
        }
    }
    view_overlap overlap = {};
    for (size_t k = 0; k < view->surfel_count; k++) {
        /* The subsample may have missed a thin object, behind which the other frame agrees. */
        const bool is_conflict = front_counts[k] > 4 * on_counts[k];
        overlap.conflicting += is_conflict;
        overlap.agreeing += !is_conflict && on_counts[k] > 0;
    }
    return overlap;
}

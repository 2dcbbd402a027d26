#include "host/algorithms/normals/normal_statistics.h"
#include "kernels/common/base/plane.h"
#include "kernels/common/visibility/directions.h"

/* The flux is 1 on a sphere that faces out, -1 if it faces in, and 0 on a plane. */
constexpr double CURVED_FLUX = 0.12;  /* a surface with more has a well-defined outside */
constexpr double INWARD_FLUX = -0.03; /* a thin shell's flux is small, and noise must not flip it */

/* Lengths of the mean normal: a hemisphere's is 0.5, and a plane's 1. */
constexpr float CLOSED_MEAN_LENGTH = 0.25F;
constexpr float ONE_SIDED_MEAN_LENGTH = 0.6F;

constexpr float TUBE_AXIAL_VARIANCE =
    0.025F; /* a tube's normals have less variance along its axis */
constexpr float TUBE_RADIAL_VARIANCE = 0.2F; /* and more variance than this across it */

normal_statistics compute_normal_statistics(const sample *samples, uint32_t count)
{
    /* Each sample represents its cell's area, unless it has under half the mean point count. The
     * mean is geometric, since the density can vary a thousandfold. */
    float mean_log_count = 0;
    for (uint32_t i = 0; i < count; i++)
        mean_log_count += logf(samples[i].point_count) / (float)count;
    const float full_point_count = expf(mean_log_count) / 2;
    moments position_sums = {0}, normal_sums = {0};
    double flux = 0;
    for (const sample *s = samples; s < samples + count; s++) {
        const float area = min_f32(s->point_count / full_point_count, 1),
                    position[3] = {fixed_to_unit(s->position[0]) - 0.5F,
                                   fixed_to_unit(s->position[1]) - 0.5F,
                                   fixed_to_unit(s->position[2]) - 0.5F};
        add_moments(&position_sums, position, area);
        add_moments(&normal_sums, s->target, area);
        flux += area * dot(position, s->target);
    }
    const plane position_fit = fit_plane(&position_sums), normal_fit = fit_plane(&normal_sums);
    const float *mean = normal_fit.center, length = sqrtf(dot(mean, mean));
    flux = (flux / position_sums.weight - dot(position_fit.center, mean)) /
           sqrt(fmax(position_fit.variance[0] + position_fit.variance[1] + position_fit.variance[2],
                     1e-12));
    const bool tubular = normal_fit.variance[0] < TUBE_AXIAL_VARIANCE &&
                         normal_fit.variance[1] > TUBE_RADIAL_VARIANCE;
    normal_statistics result = {.mean_normal = {mean[0], mean[1], mean[2]}, .tubular = tubular};
    result.inward = flux < INWARD_FLUX;
    result.closed = fabs(flux) > CURVED_FLUX && !tubular && length < CLOSED_MEAN_LENGTH;
    result.one_sided = length > ONE_SIDED_MEAN_LENGTH;
    return result;
}

void get_sample_position(const sample *s, const domain_frame *frame, double position[3])
{
    for (int axis = 0; axis < 3; axis++)
        position[axis] = frame->origin[axis] + frame->side * fixed_to_unit(s->position[axis]);
}

static bool is_in_front(const sample *samples, uint32_t count, const domain_frame *frame,
                        const double query[3])
{
    float min_squared_distance = INFINITY, plane_distance = 0;
    for (const sample *s = samples; s < samples + count; s++) {
        double position[3];
        get_sample_position(s, frame, position);
        float offset[3];
        for (int axis = 0; axis < 3; axis++)
            offset[axis] = (float)((query[axis] - position[axis]) / frame->side);
        if (dot(offset, offset) < min_squared_distance) {
            min_squared_distance = dot(offset, offset);
            plane_distance = dot(offset, s->target);
        }
    }
    return plane_distance > 0;
}

bool is_crop_in_free_space(const sample *samples, uint32_t count, const domain_frame *frame,
                           const crop_region *crop)
{
    double height_sum = 0;
    uint32_t inside_count = 0, free_corner_count = 0;
    for (const sample *s = samples; s < samples + count; s++) {
        double position[3];
        get_sample_position(s, frame, position);
        if (is_in_crop_region(crop, position)) {
            height_sum += position[2];
            inside_count++;
        }
    }
    for (int corner = 0; inside_count > 0 && corner < 4; corner++) {
        const double query[3] = {corner & 1 ? crop->max[0] : crop->min[0],
                                 corner & 2 ? crop->max[1] : crop->min[1],
                                 height_sum / inside_count};
        free_corner_count += is_in_front(samples, count, frame, query);
    }
    return free_corner_count >= 3;
}

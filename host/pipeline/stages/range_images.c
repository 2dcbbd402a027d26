/* The stage that builds the range images of known sensors. */
#include "host/base/sort.h"
#include "host/pipeline/pipeline.h"
#include "kernels/cpu/pages.h"

#include <stdlib.h>

/* A pixel's width, in angular spacings of the denser points. A narrower pixel is more often empty.
 */
constexpr double PIXEL_SPACINGS = 0.7;
constexpr double NOISE_MARGIN = 3.0;    /* standard deviations */
constexpr double OCTAHEDRON_SIDE = 3.5; /* radians across the octahedral map */
/* A point is occluded if all the surrounding rays end within this fraction of its range. A single
 * scan has few such points, in foliage, so their fraction is limited too. */
constexpr float OCCLUDED_RANGE_RATIO = 0.85F;
constexpr float MAX_OCCLUDED_FRACTION = 0.02F;
/* The rays of one scan are evenly spaced: this is the maximum ratio of the upper to the lower
 * quartile of their angular spacing. */
constexpr double MAX_RAY_SPACING_RATIO = 1.33;
enum { SLOTS_PER_POINT = 2, MAX_RANGE_SLOTS = 1 << 22, BUDGET_PER_SLOT = 64 /* bytes */ };

/* The angle between adjacent rays, at this `quantile` in [0, 1) of the probes. */
static double estimate_ray_spacing(const probe_set *probes, const viewpoint_estimate *estimate,
                                   double quantile)
{
    const sensor_set local_sensors = make_sensor_set(estimate, &probes->frame),
                     *sensors = &local_sensors;
    double angles[NONUNIFORM_PROBE_COUNT];
    const size_t count =
        probes->count < NONUNIFORM_PROBE_COUNT ? probes->count : NONUNIFORM_PROBE_COUNT;
    for (size_t i = 0; i < count; i++) {
        const probe *local_probe = &probes->probes[i];
        double density = 1e-30;
        for (uint32_t k = 0; k < sensors->count; k++) {
            float offset[3];
            get_sensor_offset(sensors, k, local_probe->position, offset);
            density += (fabsf(dot(offset, local_probe->normal)) + 1e-9) /
                       pow(dot(offset, offset) + 1e-18, 1.5);
        }
        angles[i] = local_probe->spacing * sqrt(density);
    }
    sort_doubles(angles, count);
    return angles[(size_t)(quantile * (double)count)];
}

typedef struct range_batch_context {
    pipeline *p;
    range_image_table table;
} range_batch_context;

static ipia_status record_batch_ranges(const ipia_cloud *batch, const void *user, void *result,
                                       ipia_cloud **changed)
{
    (void)changed;
    const range_batch_context *context = user;
    device *dev = context->p->job->dev;
    uploaded_cloud uploaded = upload_with_sensors(context->p->job, batch, false);
    record_ranges_args args = {.table = context->table,
                               .frame = context->p->field->input.domain.frame,
                               .points = uploaded.coordinates,
                               .view_vectors = uploaded.normals,
                               .scan_origins = uploaded.scan_origins,
                               .scan_origin_count = uploaded.scan_count};
    args.table.pixels = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, args.table.slot_count);
    LAUNCH_ARGS(dev, record_ranges, batch->count, &args);
    device_download(dev, result, args.table.pixels, args.table.slot_count * sizeof(uint32_t));
    device_free(dev, args.table.pixels);
    free_uploaded_cloud(dev, &uploaded);
    return dev->status;
}

static void merge_range_tables(void *total, const void *result)
{
    const range_image_table *table = total;
    const uint32_t *pixels = result;
    for (size_t k = 0; k < table->slot_count; k++)
        table->pixels[k] = pixels[k] > table->pixels[k] ? pixels[k] : table->pixels[k];
}

static ipia_status build_range_table(pipeline *p, const viewpoint_estimate *estimate)
{
    const fit_input *input = &p->field->input;
    range_image_table *table = &p->range_images;
    p->range_image_side = input->domain.frame.side;
    *table = (range_image_table){.sensors = make_sensor_set(estimate, &input->domain.frame),
                                 .range_scale = 1,
                                 .slot_count = 1024};
    const double requested_slots = SLOTS_PER_POINT * (double)p->cloud->count;
    while (table->slot_count < fmin(requested_slots, MAX_RANGE_SLOTS) &&
           (!is_on_disk(p->cloud) ||
            2.0 * table->slot_count * BUDGET_PER_SLOT < p->job->memory_budget))
        table->slot_count *= 2;
    const double angle = PIXEL_SPACINGS * estimate_ray_spacing(&p->probes, estimate, 1.0 / 3) *
                         sqrt(fmax(requested_slots / table->slot_count, 1));
    table->resolution = (float)fmin(OCTAHEDRON_SIDE / angle, 0x1p20);
    table->pixels = allocate_zero_pages(table->slot_count * sizeof *table->pixels);
    if (!table->pixels)
        return OUT_OF_MEMORY();
    return p->store->for_each_batch(
        p, &(batch_task){.callback = record_batch_ranges,
                         .user = &(range_batch_context){p, *table},
                         .result_bytes = table->slot_count * sizeof *table->pixels,
                         .reduce = merge_range_tables,
                         .accumulator = table});
}

ipia_status verify_viewpoint(pipeline *p, const double position[3], bool *is_verified)
{
    *is_verified = false;
    const viewpoint_estimate single = {.viewpoint_count = 1,
                                       .viewpoints = {{position[0], position[1], position[2]}}};
    if (p->probes.count == 0 ||
        estimate_ray_spacing(&p->probes, &single, 0.75) >
            MAX_RAY_SPACING_RATIO * estimate_ray_spacing(&p->probes, &single, 0.25))
        return IPIA_OK;
    TRY(build_range_table(p, &single));
    float occluded_count = 0;
    for (const probe *local_probe = p->probes.probes;
         local_probe < p->probes.probes + p->probes.count; local_probe++) {
        float offset[3];
        get_sensor_offset(&p->range_images.sensors, 0, local_probe->position, offset);
        float directions[3][VECTOR_LANES] = {{offset[0]}, {offset[1]}, {offset[2]}};
        range_bounds ranges;
        lookup_range_bounds(&p->range_images, 0, directions, &ranges);
        const float max_range = ranges.longest[0];
        occluded_count +=
            max_range > 0 && max_range < OCCLUDED_RANGE_RATIO * sqrtf(dot(offset, offset)) ? 1.0F
                                                                                           : 0;
    }
    *is_verified = occluded_count < MAX_OCCLUDED_FRACTION * (float)p->probes.count;
    if (!*is_verified) {
        free(p->range_images.pixels);
        p->range_images = (range_image_table){.slot_count = 0};
    }
    return IPIA_OK;
}

ipia_status build_range_images(pipeline *p)
{
    const viewpoint_estimate *estimate = &p->field->input.view;
    const fit_input *input = &p->field->input;
    /* A given viewpoint has its range image already, if it was verified. */
    if (estimate->kind == VIEW_GIVEN && !p->job->options->viewpoint &&
        estimate->viewpoint_count > 0 && p->probes.count > 0)
        TRY(build_range_table(p, estimate));
    p->range_images.sensors = make_sensor_set(estimate, &input->domain.frame);
    p->range_images.range_scale = (float)(p->range_image_side / input->domain.frame.side);
    p->range_images.noise =
        (float)(NOISE_MARGIN * input->statistics.noise / input->domain.frame.side);
    return IPIA_OK;
}

/* The stages for an aerial scan: keeping the upper envelope, and generating walls under its steps.
 */
#include "host/algorithms/terrain/envelope.h"
#include "host/pipeline/pipeline.h"

#include <stdlib.h>

constexpr float WALL_SAMPLE_RADIUS = 5.0F; /* of a wall sample, in columns */
constexpr double ENVELOPE_BYTES = 260.0;   /* of pool memory per sample */

static envelope_args rasterize_region(pipeline *p, const sample_region *region,
                                      const map_plan *plan, bool with_floor)
{
    domain_box bounds;
    envelope_args args = create_height_map(p->job->dev, plan, &region->owned, with_floor, &bounds);
    p->store->read_samples(p, p->field->input.samples.finest_depth, &bounds, rasterize_samples,
                           &args);
    return args;
}

static ipia_status filter_region_by_envelope(pipeline *p, sample_region *region, const void *plan)
{
    region->rewritten = select_envelope_samples(
        p->job->dev, rasterize_region(p, region, plan, false), &region->owned);
    return p->job->dev->status;
}

ipia_status keep_envelope(pipeline *p)
{
    const map_plan plan = plan_map(&p->field->input, p->cloud->min, p->cloud->max);
    return p->store->for_each_region(p, &(region_task){.callback = filter_region_by_envelope,
                                                       .user = &plan,
                                                       .bytes_per_sample = ENVELOPE_BYTES});
}

static ipia_status generate_region_walls(pipeline *p, sample_region *region, const void *plan)
{
    region->added_count =
        generate_walls(p->job->dev, rasterize_region(p, region, plan, true), &region->owned,
                       &region->added_points, &region->added_colors);
    return p->job->dev->status;
}

ipia_status add_walls(pipeline *p)
{
    map_plan plan = plan_map(&p->field->input, p->cloud->min, p->cloud->max);
    if (p->job->options->surface == IPIA_SURFACE_CLOSED && !is_heap(&p->probes, &plan.map)) {
        host_sample_level coarse;
        TRY(download_coarse_inliers(p, &coarse));
        set_base_height(&coarse, &plan);
        free(coarse.samples);
    }
    /* Aerial scans have no normals, and their facades would be mistaken for lower floors. */
    plan.map.searches_floors = !p->estimates_normals;
    p->field->surface.has_base = plan.base != 0;
    return p->store->for_each_region(
        p, &(region_task){.callback = generate_region_walls,
                          .user = &plan,
                          .bytes_per_sample = ENVELOPE_BYTES,
                          .added_radius = WALL_SAMPLE_RADIUS * plan.map.column_width,
                          .added_count = &p->job->report->wall_sample_count});
}

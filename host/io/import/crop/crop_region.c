#include "host/io/import/crop/crop_region.h"

#include "host/base/text.h"
#include "host/device/context.h"
#include "host/device/ground_coordinates.h"
#include "host/io/import/crop/edge_bvh.h"
#include "host/io/import/crop/reproject.h"
#include "host/io/import/crop/ring.h"
#include "host/io/text/encoding.h"
#include "host/io/text/numbers.h"
#include "kernels/common/filter/select_points.h"

#include <stdlib.h>

constexpr double CROP_MARGIN_FRACTION = 0.1; /* of the square root of the region's area */
/* The largest side of a crop box, in the input's units. */
constexpr double MAX_CROP_EXTENT = 1e100;

/* Parses `crop` as a box. Anything but comma-separated numbers is a file name, and leaves
 * *axis_count 0. */
static ipia_status parse_box(const char *crop, size_t *axis_count, crop_region *region)
{
    double values[7];
    size_t count = 0;
    *axis_count = 0;
    for (const char *cursor = crop; *cursor || count == 0; count += count < 7) {
        const span token = {cursor, cursor + strcspn(cursor, ", ")};
        cursor = token.end + strspn(token.end, ", ");
        if (!parse_number(token, '.', &values[count % 7]))
            return IPIA_OK;
    }
    if (count != 4 && count != 6)
        return FAIL(IPIA_ERROR_ARGUMENT,
                    "a crop is XMIN,YMIN,XMAX,YMAX, or XMIN,YMIN,ZMIN,XMAX,YMAX,ZMAX, or a GeoJSON "
                    "file, not '%.80s'",
                    crop);
    *axis_count = count / 2;
    for (size_t axis = 0; axis < *axis_count; axis++) {
        region->min[axis] = values[axis];
        region->max[axis] = values[*axis_count + axis];
        if (!(region->min[axis] < region->max[axis] &&
              region->max[axis] - region->min[axis] < MAX_CROP_EXTENT))
            return FAIL(
                IPIA_ERROR_ARGUMENT,
                "the crop runs from %.10g to %.10g in %c: give the minimum of each axis, and "
                "then the maximum of each",
                region->min[axis], region->max[axis], "xyz"[axis]);
    }
    return IPIA_OK;
}

ipia_status check_crop(const char *crop)
{
    return crop ? parse_box(crop, &(size_t){0}, &(crop_region){0}) : IPIA_OK;
}

/* Adds the polygons' edges to `list`, scaled to ground coordinates. */
static ipia_status add_polygons(const polygon_list *polygons, const ground_frame *ground,
                                crop_region *region, edge_list *list)
{
    uint32_t *ends = malloc((polygons->ring_count + 1) * sizeof *ends);
    region->polygon_ends = ends;
    if (!ends)
        return OUT_OF_MEMORY();
    double *corners = polygons->corners;
    for (size_t k = 0; k < 2 * polygons->corner_count; k++)
        corners[k] *= get_axis_scale(ground, (int)(k % 2));
    for (size_t k = 0; k < polygons->ring_count; k++) {
        const polygon_ring *ring = &polygons->rings[k];
        TRY(add_ring(corners, ring->corner_count, ring->is_hole, list));
        corners += 2 * ring->corner_count;
        region->polygon_count += !ring->is_hole;
        ends[region->polygon_count - 1] = (uint32_t)list->count;
    }
    return IPIA_OK;
}

static ipia_status add_box(const ground_frame *ground, crop_region *region, edge_list *list)
{
    double *min = region->min, *max = region->max;
    for (int axis = 0; axis < 3; axis++) {
        min[axis] *= get_axis_scale(ground, axis);
        max[axis] *= get_axis_scale(ground, axis);
    }
    return add_ring((double[]){min[0], min[1], max[0], min[1], max[0], max[1], min[0], max[1]}, 4,
                    false, list);
}

static ipia_status read_polygons(const ipia_options *options, const crop_target *target,
                                 crop_region *region, edge_list *list)
{
    import_session session = {.options = options};
    polygon_list polygons = {};
    ipia_status status = open_input(options->crop, NULL, 0, session.buffers);
    span file = session.buffers->bytes;
    if (status == IPIA_OK)
        status = decode_text(&file, &session);
    if (status == IPIA_OK)
        status = read_geojson(file, &polygons);
    close_current_file(&session);
    if (status == IPIA_OK)
        status = reproject_polygons(options, target, &polygons);
    if (status == IPIA_OK)
        status = add_polygons(&polygons, &target->ground, region, list);
    free(polygons.corners);
    free(polygons.rings);
    free(polygons.crs);
    if (status == IPIA_OK && !(list->area > 0))
        status = FAIL(IPIA_ERROR_FORMAT, "holds no polygon with an area to crop to");
    return status == IPIA_OK ? status : FAIL(status, "%s: %s", options->crop, ipia_last_error());
}

crop_target get_crop_target(const char *crs, const ipia_cloud *cloud)
{
    double min[2], max[2];
    estimate_inlier_bounds(cloud, min, max);
    return (crop_target){.crs = crs,
                         .ground.center = {(min[0] + max[0]) / 2, (min[1] + max[1]) / 2}};
}

ipia_status read_crop_region(const ipia_options *options, crop_target target, crop_region *region)
{
    *region = (crop_region){.min = {INFINITY, INFINITY, -INFINITY},
                            .max = {-INFINITY, -INFINITY, INFINITY}};
    size_t axis_count = 0;
    if (!options->crop)
        return IPIA_OK;
    TRY(parse_box(options->crop, &axis_count, region));
    double *min = region->min, *max = region->max;
    edge_list list = {.edges = NULL};
    ipia_status status = axis_count ? add_box(&target.ground, region, &list)
                                    : read_polygons(options, &target, region, &list);
    region->edges = list.edges;
    region->edge_count = (uint32_t)list.count;
    region->margin = CROP_MARGIN_FRACTION * sqrt(fabs(list.area));
    for (size_t k = 0; k < 2 * list.count; k++) {
        min[k % 2] = fmin(list.edges[k / 2].from[k % 2], min[k % 2]);
        max[k % 2] = fmax(list.edges[k / 2].from[k % 2], max[k % 2]);
    }
    if (status == IPIA_OK)
        status = build_edge_bvh(region);
    if (status != IPIA_OK)
        free_crop_region(region);
    return status;
}

void free_crop_region(crop_region *region)
{
    free((void *)region->polygon_ends);
    free((void *)region->edges);
    free((void *)region->nodes);
    *region = (crop_region){.edges = NULL};
}

ipia_status crop_batch(const crop_region *region, ipia_cloud *batch)
{
    uint8_t *dropped = malloc(batch->count + 1);
    if (!dropped)
        return OUT_OF_MEMORY();
    device cpu = make_host_device();
    LAUNCH(&cpu, flag_excluded_points, batch->count, .coordinates = cloud_get_positions(batch),
           .crop = *region, .holdout_fraction = 0, .dropped = dropped);
    cloud_remove_points(batch, dropped);
    free(dropped);
    return IPIA_OK;
}

bool is_crop_in_degree_range(const crop_region *region)
{
    return is_in_degree_range(region->min) && is_in_degree_range(region->max);
}

ipia_status fail_disjoint_crop(const crop_region *region, const double min[3], const double max[3])
{
    const double *crop_min = region->min, *crop_max = region->max;
    const bool may_be_degrees = is_crop_in_degree_range(region) &&
                                fmax(crop_max[0] - crop_min[0], crop_max[1] - crop_min[1]) < 1;
    text_buffer height_note = {0};
    if (isfinite(crop_min[2]))
        text_append(&height_note,
                    ". In z it runs from %.10g to %.10g, and the scan from %.10g to %.10g",
                    crop_min[2], crop_max[2], min[2], max[2]);
    set_error("the crop misses the scan: it runs from %.10g,%.10g to %.10g,%.10g, and the scan "
              "from %.10g,%.10g to %.10g,%.10g%s%s",
              crop_min[0], crop_min[1], crop_max[0], crop_max[1], min[0], min[1], max[0], max[1],
              height_note.length ? height_note.chars : "",
              may_be_degrees ? ". If those are degrees, give them as GeoJSON, and name the scan's "
                               "coordinate system with --crs"
                             : "");
    free(height_note.chars);
    return IPIA_ERROR_DATA;
}

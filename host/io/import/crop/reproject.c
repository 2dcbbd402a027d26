#include "host/io/import/crop/reproject.h"

#include "host/model/crs/projection.h"
#include "host/model/crs/systems.h"
#include "host/model/options.h"

#define GEOJSON_CRS "EPSG:4326"

/* In meters. EPSG gives 4 for WGS 84 against NAD83, and less for other modern datums. */
constexpr double MAX_DATUM_ERROR = 5;

static double measure_distance(const double first[2], const double second[2])
{
    return hypot(first[0] - second[0], first[1] - second[1]);
}

/* Leaves `*source` nullptr if the polygons are in the scan's coordinates. */
static ipia_status find_source_crs(const crop_target *target, const polygon_list *polygons,
                                   const char **source)
{
    bool could_be_degrees = true;
    for (size_t k = 0; k < polygons->corner_count; k++)
        could_be_degrees &= is_in_degree_range(polygons->corners + 2 * k);
    *source = nullptr;
    if (polygons->crs) {
        crs_summary declared_crs;
        TRY(summarize_crs_text(polygons->crs, &declared_crs));
        if (!declared_crs.is_valid)
            return FAIL(IPIA_ERROR_FORMAT, "names the coordinate system %s, which PROJ cannot read",
                        declared_crs.name);
        /* Some writers name CRS84 whatever the coordinates are. */
        *source = !declared_crs.is_angular || could_be_degrees ? polygons->crs : nullptr;
    } else if (could_be_degrees) {
        double projected[2] = {polygons->corners[0], polygons->corners[1]};
        TRY(reproject_positions(GEOJSON_CRS, target->crs, projected, 1, &(double){0}));
        if (measure_distance(projected, target->ground.center) <
            measure_distance(polygons->corners, target->ground.center))
            *source = GEOJSON_CRS;
    }
    return IPIA_OK;
}

ipia_status reproject_polygons(const ipia_options *options, const crop_target *target,
                               polygon_list *polygons)
{
    if (!target->crs || polygons->corner_count == 0)
        return IPIA_OK;
    crs_summary scan_crs, polygon_crs;
    TRY(summarize_crs_text(target->crs, &scan_crs));
    const char *source = nullptr;
    if (scan_crs.is_projected)
        TRY(find_source_crs(target, polygons, &source));
    if (!source ||
        match_crs((named_crs){.source = "", .crs = source},
                  (named_crs){.source = "", .crs = target->crs}, true, &(crs_match){}) == IPIA_OK)
        return IPIA_OK;
    double accuracy = 0;
    TRY(summarize_crs_text(source, &polygon_crs));
    TRY(reproject_positions(source, target->crs, polygons->corners, polygons->corner_count,
                            &accuracy));
    if (accuracy > MAX_DATUM_ERROR)
        return FAIL(IPIA_ERROR_DATA,
                    "is in the coordinate system %s and the scan in %s, and PROJ has no "
                    "transformation between them there that is accurate to %g m: give --crop an "
                    "outline in the scan's system, or install PROJ's grids for these datums",
                    polygon_crs.name, scan_crs.name, MAX_DATUM_ERROR);
    if (target->logs_reprojection)
        log_message(options, IPIA_LOG_NOTE,
                    "reprojected the outline from the coordinate system %s to %s, with a datum "
                    "accuracy of %g m",
                    polygon_crs.name, scan_crs.name, accuracy);
    return IPIA_OK;
}

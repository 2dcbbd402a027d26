/* Converts GeoTIFF keys to CRS text. The unit keys override the units of the coordinate systems. */
#include "host/model/crs/parse.h"
#include "host/model/crs_text.h"

#include <stdio.h>

typedef struct linear_unit {
    const char *name;
    double meters; /* 0 for an unknown code */
} linear_unit;

static linear_unit find_linear_unit(const proj_library *proj, long code)
{
    char digits[24];
    snprintf(digits, sizeof digits, "%ld", code);
    linear_unit unit = {};
    const char *category = nullptr;
    const bool is_found =
        code && proj->uom_get_info_from_database(proj->context, "EPSG", digits, nullptr,
                                                 &unit.meters, &category);
    if (!is_found || strcmp(category, "linear") != 0)
        return (linear_unit){};
    static const char *const names[] = {"unit", "metre", "foot", "US survey foot"};
    unit.name = names[find_length_unit(unit.meters)];
    return unit;
}

static PJ *alter_unit(proj_library *proj, const PJ *crs, linear_unit unit)
{
    return register_object(proj, proj->crs_alter_cs_linear_unit(proj->context, crs, unit.name,
                                                                unit.meters, nullptr, nullptr));
}

static PJ *create_vertical_with_unit(proj_library *proj, PJ *vertical, linear_unit unit)
{
    const PJ *datum =
        vertical && proj->get_type(vertical) == PJ_TYPE_VERTICAL_CRS
            ? register_object(proj, proj->crs_get_datum_forced(proj->context, vertical))
            : vertical;
    const char *name = datum ? proj->get_name(datum) : "unknown";
    return register_object(
        proj, proj->create_vertical_crs(proj->context, name, name, unit.name, unit.meters));
}

/* Returns WKT with the unit keys applied, or nullptr if `code_text` already describes them. */
static const char *format_overridden_crs(proj_library *proj, const char *code_text,
                                         geotiff_codes codes, ipia_cloud *cloud)
{
    const parsed_crs crs = parse_crs(proj, code_text, false);
    const linear_unit horizontal_unit = find_linear_unit(proj, codes.horizontal_unit),
                      vertical_unit = find_linear_unit(proj, codes.vertical_unit);
    const double horizontal_meters =
        horizontal_unit.meters > 0 ? horizontal_unit.meters : crs.summary.horizontal_unit;
    const double implied_meters =
        crs.summary.vertical_unit > 0 ? crs.summary.vertical_unit : horizontal_meters;
    cloud->unit = find_length_unit(horizontal_meters);
    const bool alters_horizontal = !are_units_equal(horizontal_meters, crs.summary.horizontal_unit),
               alters_vertical = vertical_unit.meters > 0 &&
                                 !are_units_equal(vertical_unit.meters, implied_meters),
               has_heights = crs.summary.vertical_unit > 0 &&
                             !are_units_equal(crs.summary.vertical_unit, horizontal_meters);
    if (!(horizontal_meters > 0) ||
        !(alters_vertical || (alters_horizontal && (crs.horizontal || has_heights))))
        return nullptr;
    PJ *horizontal =
        crs.horizontal
            ? crs.horizontal
            : register_object(proj, proj->create_engineering_crs(proj->context, "unknown"));
    horizontal = horizontal && alters_horizontal ? alter_unit(proj, horizontal, horizontal_unit)
                                                 : horizontal;
    PJ *vertical = alters_vertical ? create_vertical_with_unit(proj, crs.vertical, vertical_unit)
                   : crs.summary.vertical_unit > 0 ? crs.vertical
                                                   : nullptr;
    const PJ *combined =
        horizontal && vertical
            ? register_object(proj,
                              proj->create_compound_crs(proj->context, proj->get_name(horizontal),
                                                        horizontal, vertical))
            : horizontal;
    const char *const options[] = {"MULTILINE=NO", nullptr};
    return combined ? proj->as_wkt(proj->context, combined, PJ_WKT2_2019, options) : nullptr;
}

ipia_status set_geotiff_crs(ipia_cloud *cloud, geotiff_codes codes)
{
    enum { EPSG_METER = 9001, EPSG_FOOT = 9002, EPSG_SURVEY_FOOT = 9003 };
    char code_text[48];
    snprintf(code_text, sizeof code_text, codes.vertical ? "EPSG:%ld+%ld" : "EPSG:%ld",
             codes.horizontal, codes.vertical);
    if (codes.horizontal)
        TRY(cloud_set_crs(cloud, code_text, strlen(code_text)));
    const long unit = codes.horizontal_unit;
    cloud->unit = unit == EPSG_METER         ? UNIT_METER
                  : unit == EPSG_FOOT        ? UNIT_FOOT
                  : unit == EPSG_SURVEY_FOOT ? UNIT_SURVEY_FOOT
                                             : UNIT_UNKNOWN;
    const bool has_one_unit =
        !codes.vertical && (!codes.vertical_unit || codes.vertical_unit == unit);
    if (cloud->is_angular || (!codes.horizontal && (has_one_unit || !unit)))
        return IPIA_OK;
    proj_library *proj = nullptr;
    TRY(lock_proj(&proj));
    const char *wkt = format_overridden_crs(proj, code_text, codes, cloud);
    const ipia_status status = wkt ? cloud_set_crs(cloud, wkt, strlen(wkt)) : IPIA_OK;
    unlock_proj(proj);
    return status;
}

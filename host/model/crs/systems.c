#include "host/model/crs/parse.h"
#include "host/model/crs_text.h"
#include "host/model/options.h"

#include <stdio.h>

/* A one-entry cache, since the tiles of a survey repeat the same text. Guarded by lock_proj. */
static struct {
    char text[2 * MAX_CRS_BYTES + 1];
    crs_summary summary;
} last_parsed;

ipia_status summarize_crs_text(const char *crs, crs_summary *summary)
{
    proj_library *proj = nullptr;
    TRY(lock_proj(&proj));
    if (!*crs || strcmp(crs, last_parsed.text) != 0) {
        last_parsed.summary = parse_crs(proj, crs, false).summary;
        snprintf(last_parsed.text, sizeof last_parsed.text, "%s", crs);
    }
    *summary = last_parsed.summary;
    unlock_proj(proj);
    return IPIA_OK;
}

static bool has_unknown_name(const proj_library *proj, const PJ *object)
{
    const char *name = proj->get_name(object);
    return !name || !*name || strncasecmp(name, "unknown", 7) == 0 ||
           strncasecmp(name, "unnamed", 7) == 0;
}

static bool are_equivalent(const proj_library *proj, const PJ *first, const PJ *second)
{
    const long code = get_epsg_code(proj, first);
    return first && second &&
           ((code && code == get_epsg_code(proj, second)) ||
            proj->is_equivalent_to_with_ctx(proj->context, first, second,
                                            PJ_COMP_EQUIVALENT_EXCEPT_AXIS_ORDER_GEOGCRS));
}

/* Returns `crs` in 2D with the easting first, which is the axis order of all point files. */
static PJ *normalize_axes(proj_library *proj, const PJ *crs)
{
    PJ *planar = register_object(proj, proj->crs_demote_to_2D(proj->context, nullptr, crs));
    return planar ? register_object(proj, proj->normalize_for_visualization(proj->context, planar))
                  : nullptr;
}

static bool have_same_horizontal(proj_library *proj, const parsed_crs crs[2])
{
    if (!crs[0].unbound || !crs[1].unbound ||
        !are_units_equal(crs[0].summary.horizontal_unit, crs[1].summary.horizontal_unit))
        return false;
    for (int k = 0; k < 2; k++) /* only its unit is known */
        if (proj->get_type(crs[k].unbound) == PJ_TYPE_ENGINEERING_CRS &&
            has_unknown_name(proj, crs[k].unbound))
            return true;
    return are_equivalent(proj, crs[0].unbound, crs[1].unbound) ||
           are_equivalent(proj, normalize_axes(proj, crs[0].unbound),
                          normalize_axes(proj, crs[1].unbound));
}

/* Returns nullptr if the datum is unknown. Datum names in WKT vary, so an EPSG code takes
 * precedence. */
static PJ *find_vertical_datum(proj_library *proj, PJ *vertical)
{
    if (!vertical || proj->get_type(vertical) == PJ_TYPE_VERTICAL_REFERENCE_FRAME)
        return vertical;
    const PJ *registered = find_epsg_object(proj, get_epsg_code(proj, vertical), PJ_CATEGORY_CRS);
    PJ *datum = register_object(
        proj, proj->crs_get_datum_forced(proj->context, registered ? registered : vertical));
    return datum && !has_unknown_name(proj, datum) ? datum : nullptr;
}

static double get_height_unit(const crs_summary *summary)
{
    return summary->vertical_unit > 0 ? summary->vertical_unit : summary->horizontal_unit;
}

static ipia_status compare_parsed_crs(proj_library *proj, const named_crs named[2],
                                      bool converts_heights, crs_match *match)
{
    const parsed_crs crs[2] = {parse_crs(proj, named[0].crs, true),
                               parse_crs(proj, named[1].crs, true)};
    const crs_summary *first = &crs[0].summary, *second = &crs[1].summary;
    if (!have_same_horizontal(proj, crs))
        return FAIL(IPIA_ERROR_DATA,
                    "%s is in the coordinate system %s, and %s in %s: project them into one first",
                    named[0].source, first->name, named[1].source, second->name);
    const PJ *datums[2] = {find_vertical_datum(proj, crs[0].vertical),
                           find_vertical_datum(proj, crs[1].vertical)};
    if (datums[0] && datums[1] && !are_equivalent(proj, datums[0], datums[1]))
        return FAIL(IPIA_ERROR_DATA,
                    "%s is in the coordinate system %s, with heights above '%s', and %s in %s, "
                    "with heights above '%s': transform them to one vertical datum first",
                    named[0].source, first->name, proj->get_name(datums[0]), named[1].source,
                    second->name, proj->get_name(datums[1]));
    match->is_second_complete =
        (datums[1] && !datums[0]) || (second->has_vertical && !first->has_vertical);
    const double units[2] = {get_height_unit(first), get_height_unit(second)};
    if (!(units[0] > 0 && units[1] > 0) || are_units_equal(units[0], units[1]))
        return IPIA_OK;
    match->height_scale = units[1] / units[0];
    if (converts_heights && first->vertical_unit > 0 && second->vertical_unit > 0)
        return IPIA_OK;
    return FAIL(IPIA_ERROR_DATA,
                "the vertical unit of %s is %.7g m, and that of %s is %.7g m: convert the heights "
                "to one unit first, or name a missing vertical coordinate system with --crs",
                named[0].source, units[0], named[1].source, units[1]);
}

ipia_status match_crs(named_crs first, named_crs second, bool converts_heights, crs_match *match)
{
    *match = (crs_match){.height_scale = 1, .is_second_complete = !first.crs && second.crs};
    if (!first.crs || !second.crs || strcmp(first.crs, second.crs) == 0)
        return IPIA_OK;
    proj_library *proj = nullptr;
    TRY(lock_proj(&proj));
    const ipia_status status =
        compare_parsed_crs(proj, (named_crs[]){first, second}, converts_heights, match);
    unlock_proj(proj);
    return status;
}

static ipia_status apply_crs_option(ipia_cloud *cloud, const char *option)
{
    crs_summary option_summary, file_summary = {};
    TRY(summarize_crs_text(option, &option_summary));
    if (!option_summary.is_valid)
        return FAIL(IPIA_ERROR_ARGUMENT,
                    "--crs is '%.80s', which PROJ cannot read: give a code such as EPSG:25832 or "
                    "EPSG:26910+5703, WKT, or a PROJ string",
                    option);
    if (cloud->crs)
        TRY(summarize_crs_text(cloud->crs, &file_summary));
    crs_match match = {};
    const named_crs file_crs = {"the scan", file_summary.is_valid ? cloud->crs : nullptr};
    const ipia_status status = match_crs(file_crs, (named_crs){"--crs", option}, false, &match);
    /* A vertical CRS in the option replaces a height unit that was only assumed. */
    if (status != IPIA_OK && (match.height_scale == 1 || file_summary.vertical_unit > 0))
        return status;
    return match.is_second_complete ? cloud_set_crs(cloud, option, strlen(option)) : IPIA_OK;
}

ipia_status resolve_cloud_crs(ipia_cloud *cloud, const ipia_options *options)
{
    if (options->crs)
        TRY(apply_crs_option(cloud, options->crs));
    if (!cloud->crs)
        return IPIA_OK;
    crs_summary summary;
    TRY(summarize_crs_text(cloud->crs, &summary));
    cloud->is_angular |= summary.is_angular;
    if (summary.is_valid)
        cloud->unit = find_length_unit(summary.horizontal_unit);
    else if (options->base)
        log_message(options, IPIA_LOG_NOTE,
                    "PROJ cannot read the coordinate system %s, so the volumes are in the units "
                    "of the coordinates: --crs replaces it",
                    summary.name);
    return IPIA_OK;
}

#include "host/model/crs/parse.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

constexpr size_t MAX_PROJ_STRING_BYTES = 1024;

PJ *find_epsg_object(proj_library *proj, long code, PJ_CATEGORY category)
{
    char digits[24];
    snprintf(digits, sizeof digits, "%ld", code);
    return code > 0
               ? register_object(proj, proj->create_from_database(proj->context, "EPSG", digits,
                                                                  category, false, nullptr))
               : nullptr;
}

long get_epsg_code(const proj_library *proj, const PJ *object)
{
    const char *authority = object ? proj->get_id_auth_name(object, 0) : nullptr;
    return authority && strcasecmp(authority, "EPSG") == 0
               ? strtol(proj->get_id_code(object, 0), nullptr, 10)
               : 0;
}

/* Parses "EPSG:26910" or "EPSG:26910+5703". PROJ would search its tables by name for the second
 * form. */
static bool parse_epsg_codes(const char *text, long codes[2])
{
    if (strncasecmp(text, "EPSG:", 5) != 0)
        return false;
    char *end = nullptr;
    codes[0] = strtol(text + 5, &end, 10);
    codes[1] = *end == '+' ? strtol(end + 1, &end, 10) : 0;
    return !*end;
}

/* Returns the EPSG code of the WKT's root node, or 0. Some writers abbreviate WKT so much that only
 * this code is usable. */
static long find_trailing_code(const char *text)
{
    const char *node = strrchr(text, '[');
    if (!node || strncasecmp(node, "[\"EPSG\",", 8) != 0)
        return 0;
    char *end = nullptr;
    const long code = strtol(node + 8 + strspn(node + 8, "\" "), &end, 10);
    return strcmp(end + (*end == '"'), "]]") == 0 ? code : 0;
}

static PJ *create_object(proj_library *proj, const char *text, bool resolves_names)
{
    char completed[MAX_PROJ_STRING_BYTES];
    if (*text == '+' && !strstr(text, "type=crs") &&
        snprintf(completed, sizeof completed, "%s +type=crs", text) < (int)sizeof completed)
        text = completed;
    if (!strpbrk(text, "[:="))
        return nullptr; /* PROJ would match any CRS whose name contains the text */
    const bool is_wkt = strchr(text, '[') != nullptr;
    PJ *object = is_wkt && !resolves_names ? proj->create(proj->syntax_context, text) : nullptr;
    object = register_object(proj, object ? object : proj->create(proj->context, text));
    return object ? object : find_epsg_object(proj, find_trailing_code(text), PJ_CATEGORY_CRS);
}

static bool has_type(const proj_library *proj, const PJ *object, PJ_TYPE type)
{
    return object && proj->get_type(object) == type;
}

static PJ *unbind_crs(proj_library *proj, PJ *crs)
{
    return has_type(proj, crs, PJ_TYPE_BOUND_CRS)
               ? register_object(proj, proj->get_source_crs(proj->syntax_context, crs))
               : crs;
}

/* Returns the axis's unit in meters, or in radians for an angle. Returns 0 if `crs` has no such
 * axis, or the unit is unknown. */
static double get_axis_unit(proj_library *proj, const PJ *crs, int axis)
{
    PJ_CONTEXT *context = proj->syntax_context;
    const PJ *axes =
        crs ? register_object(proj, proj->crs_get_coordinate_system(context, crs)) : nullptr;
    double factor = 0;
    const char *name = nullptr;
    if (axes && axis < proj->cs_get_axis_count(context, axes))
        proj->cs_get_axis_info(context, axes, axis, nullptr, nullptr, nullptr, &factor, &name,
                               nullptr, nullptr);
    const bool is_placeholder = factor == 1 && name && strcasecmp(name, "unknown") == 0;
    return factor > 1e-9 && factor < 1e9 && !is_placeholder ? factor : 0;
}

static void summarize_crs(proj_library *proj, const char *text, long codes[2], parsed_crs *crs)
{
    crs_summary *summary = &crs->summary;
    const double first_unit = get_axis_unit(proj, crs->unbound, 0),
                 third_unit = get_axis_unit(proj, crs->unbound, 2);
    summary->is_valid = first_unit > 0;
    summary->is_angular = has_type(proj, crs->unbound, PJ_TYPE_GEOGRAPHIC_2D_CRS) ||
                          has_type(proj, crs->unbound, PJ_TYPE_GEOGRAPHIC_3D_CRS) ||
                          (!summary->is_valid && strncasecmp(text, "GEOG", 4) == 0);
    summary->is_projected = has_type(proj, crs->unbound, PJ_TYPE_PROJECTED_CRS);
    summary->horizontal_unit = summary->is_angular ? 0 : first_unit;
    summary->vertical_unit = third_unit > 0 ? third_unit : get_axis_unit(proj, crs->vertical, 0);
    if (third_unit > 0) /* ellipsoidal heights */
        crs->vertical = crs->unbound;
    summary->has_vertical = crs->vertical != nullptr;
    codes[0] = codes[0] ? codes[0] : get_epsg_code(proj, crs->unbound);
    codes[1] = codes[1] || third_unit > 0 ? codes[1] : get_epsg_code(proj, crs->vertical);
    if (codes[0] && codes[1])
        snprintf(summary->name, sizeof summary->name, "EPSG:%ld+%ld", codes[0], codes[1]);
    else if (codes[0])
        snprintf(summary->name, sizeof summary->name, "EPSG:%ld", codes[0]);
    else
        snprintf(summary->name, sizeof summary->name, "'%.80s'",
                 crs->unbound && *text != '+' ? proj->get_name(crs->unbound) : text);
}

parsed_crs parse_crs(proj_library *proj, const char *text, bool resolves_names)
{
    parsed_crs crs = {};
    long codes[2] = {};
    if (parse_epsg_codes(text, codes)) {
        crs.horizontal = find_epsg_object(proj, codes[0], PJ_CATEGORY_CRS);
        crs.vertical = find_epsg_object(proj, codes[1], PJ_CATEGORY_CRS);
        if (!crs.vertical) /* GeoTIFF 1.0 lists the codes of vertical datums instead */
            crs.vertical = find_epsg_object(proj, codes[1], PJ_CATEGORY_DATUM);
    } else {
        codes[0] = codes[1] = 0;
        crs.horizontal = create_object(proj, text, resolves_names);
    }
    crs.unbound = unbind_crs(proj, crs.horizontal);
    if (has_type(proj, crs.unbound, PJ_TYPE_COMPOUND_CRS)) {
        PJ_CONTEXT *context = proj->syntax_context;
        crs.vertical =
            unbind_crs(proj, register_object(proj, proj->crs_get_sub_crs(context, crs.unbound, 1)));
        crs.horizontal = register_object(proj, proj->crs_get_sub_crs(context, crs.unbound, 0));
        crs.unbound = unbind_crs(proj, crs.horizontal);
    }
    if (has_type(proj, crs.unbound, PJ_TYPE_VERTICAL_CRS))
        crs.horizontal = crs.unbound = nullptr;
    summarize_crs(proj, text, codes, &crs);
    if (!crs.summary.is_valid)
        crs.horizontal = crs.unbound = nullptr;
    return crs;
}

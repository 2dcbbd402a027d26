#include "host/io/readers/geojson.h"

#include "host/base/text.h"

#include <jansson.h>
#include <math.h>
#include <stdlib.h>

constexpr double MAX_COORDINATE = 1e100;

static ipia_status parse_ring(const json_t *ring, bool is_hole, polygon_list *list)
{
    const size_t count = json_array_size(ring);
    double *corners =
        realloc(list->corners, (2 * (list->corner_count + count) + 1) * sizeof *corners);
    list->corners = corners ? corners : list->corners;
    polygon_ring *rings = realloc(list->rings, (list->ring_count + 1) * sizeof *rings);
    list->rings = rings ? rings : list->rings;
    if (!corners || !rings)
        return OUT_OF_MEMORY();
    bool is_valid = count >= 3;
    for (size_t k = 0; k < 2 * count; k++) {
        const json_t *coordinate = json_array_get(json_array_get(ring, k / 2), k % 2);
        is_valid &= json_is_number(coordinate);
        corners[2 * list->corner_count + k] = json_number_value(coordinate);
        if (!(fabs(json_number_value(coordinate)) < MAX_COORDINATE))
            return FAIL(IPIA_ERROR_FORMAT, "has a polygon vertex with a coordinate beyond %g",
                        MAX_COORDINATE);
    }
    rings[list->ring_count++] = (polygon_ring){.corner_count = count, .is_hole = is_hole};
    list->corner_count += count;
    return is_valid
               ? IPIA_OK
               : FAIL(IPIA_ERROR_FORMAT, "has a ring that is not a list of three or more [x, y]");
}

/* The first ring is the exterior ring, and the others are holes. */
static ipia_status parse_polygon_rings(const json_t *rings, polygon_list *list)
{
    for (size_t k = 0; k < json_array_size(rings); k++)
        TRY(parse_ring(json_array_get(rings, k), k > 0, list));
    return IPIA_OK;
}

/* NOLINTNEXTLINE(misc-no-recursion): the parser limits the depth */
static ipia_status parse_geojson_object(const json_t *object, polygon_list *list)
{
    const char *type = json_string_value(json_object_get(object, "type"));
    const json_t *coordinates = json_object_get(object, "coordinates");
    if (!type)
        return IPIA_OK;
    if (strcmp(type, "Feature") == 0)
        return parse_geojson_object(json_object_get(object, "geometry"), list);
    if (strcmp(type, "Polygon") == 0)
        return parse_polygon_rings(coordinates, list);
    for (size_t k = 0; strcmp(type, "MultiPolygon") == 0 && k < json_array_size(coordinates); k++)
        TRY(parse_polygon_rings(json_array_get(coordinates, k), list));
    const json_t *members =
        json_object_get(object, strcmp(type, "FeatureCollection") == 0 ? "features" : "geometries");
    for (size_t k = 0; k < json_array_size(members); k++)
        TRY(parse_geojson_object(json_array_get(members, k), list));
    return IPIA_OK;
}

/* Reads {"type": "name", "properties": {"name": ...}}, or the older {"type": "EPSG", "properties":
 * {"code": ...}}. */
static ipia_status read_crs_member(const json_t *root, polygon_list *list)
{
    const json_t *member = json_object_get(root, "crs"),
                 *properties = json_object_get(member, "properties"),
                 *code = json_object_get(properties, "code");
    const char *name = json_string_value(properties ? json_object_get(properties, "name") : member);
    text_buffer crs = {};
    if (name && *name)
        text_append(&crs, "%s", name);
    else if (json_is_number(code))
        text_append(&crs, "EPSG:%.0f", json_number_value(code));
    list->crs = crs.chars;
    return crs.failed ? OUT_OF_MEMORY() : IPIA_OK;
}

ipia_status read_geojson(span file, polygon_list *polygons)
{
    json_error_t error;
    json_t *root =
        json_loadb(file.begin ? file.begin : "", span_size(file), JSON_DECODE_INT_AS_REAL, &error);
    if (!root)
        return FAIL(IPIA_ERROR_FORMAT, "is no GeoJSON: line %d: %s", error.line, error.text);
    ipia_status status = parse_geojson_object(root, polygons);
    if (status == IPIA_OK)
        status = read_crs_member(root, polygons);
    json_decref(root);
    return status;
}

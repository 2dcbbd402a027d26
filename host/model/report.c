#include "host/model/report.h"

#include "host/base/json.h"

#include <float.h>
#include <stdlib.h>

const char *get_stage_name(stage stage_id)
{
    static const char *const names[STAGE_COUNT] = {
        "prepare",  "sort",     "survey", "normals", "merge",   "refine",
        "solve",    "channels", "cubes",  "parts",   "creases", "vertices",
        "simplify", "texture",  "crop",   "carry",   "measure"};
    return names[stage_id];
}

static void set_count(json_t **object, const char *key, uint64_t count)
{
    set_json_member(object, key, json_integer((json_int_t)count));
}

static void set_number(json_t **object, const char *key, const char *format, double value)
{
    set_json_member(object, key, create_json_number(format, value));
}

static json_t *create_levels_json(const run_report *report)
{
    json_t *levels = json_array();
    for (int depth = 0; depth <= report->depth; depth++) {
        const level_report *level = &report->levels[depth];
        if (level->sample_count == 0)
            continue;
        append_json_element(
            &levels,
            json_pack("{s:i, s:I, s:I, s:I, s:s, s:i, s:o, s:b}", "cells", 1 << depth, "samples",
                      (json_int_t)level->sample_count, "bricks", (json_int_t)level->brick_count,
                      "active_bricks", (json_int_t)level->active_brick_count, "operator",
                      level->operator_kind == IPIA_OPERATOR_SPARSE ? "sparse" : "matrix-free",
                      "iterations", level->iteration_count, "residual",
                      create_json_number("%.4g", level->residual), "converged", level->converged));
    }
    return levels;
}

static void add_viewpoints(json_t **object, const viewpoint_estimate *view)
{
    static const char *const kinds[] = {nullptr, "given", "found", "sky", "around"};
    set_json_member(object, "seen_from", create_json_string(kinds[view->kind]));
    json_t *viewpoints = json_array();
    for (size_t k = 0; k < view->viewpoint_count; k++)
        append_json_element(&viewpoints, create_json_vector("%.12g", view->viewpoints[k]));
    set_json_member(object, "eyes", viewpoints);
    const double up[3] = {view->up[0], view->up[1], view->up[2]};
    if (view->kind == VIEW_AERIAL)
        set_json_member(object, "up", create_json_vector("%.6g", up));
}

json_t *create_deviations_json(const deviation_statistics *statistics)
{
    json_t *object = json_object();
    set_count(&object, "points", statistics->point_count);
    set_number(&object, "mean", "%.7g", statistics->mean);
    set_number(&object, "rms", "%.7g", statistics->rms);
    set_number(&object, "median", "%.7g", statistics->median);
    set_number(&object, "p95", "%.7g", statistics->p95);
    set_number(&object, "max", "%.7g", statistics->max);
    return object;
}

static void add_volumes(json_t **object, const volumes *totals)
{
    set_number(object, "volume_above", "%.9g", totals->above);
    set_number(object, "volume_below", "%.9g", totals->below);
    set_number(object, "base_area", "%.9g", totals->area);
    set_number(object, "base_area_filled", "%.9g", totals->filled_area);
}

/* Adds the members that only some options produce. */
static void add_optional_members(json_t **object, const run_report *report)
{
    const attribute_list *attributes = &report->attributes;
    if (report->original_face_count) {
        set_count(object, "faces_before", report->original_face_count);
        set_number(object, "largest_deviation", "%.6g", report->max_deviation);
    }
    if (attributes->count) {
        json_t *numeric_names = json_array(), *label_names = json_array();
        for (uint32_t k = 0; k < attributes->count; k++)
            append_json_element(k < attributes->numeric_count ? &numeric_names : &label_names,
                                json_string(attributes->names[k]));
        set_json_member(object, "carried", numeric_names);
        set_json_member(object, "carried_labels", label_names);
    }
    if (report->volumes.area > 0)
        add_volumes(object, &report->volumes);
    if (report->polygon_count) {
        json_t *polygons = json_array();
        for (size_t k = 0; k < report->polygon_count; k++) {
            json_t *polygon = json_object();
            add_volumes(&polygon, &report->polygon_volumes[k]);
            append_json_element(&polygons, polygon);
        }
        set_json_member(object, "polygons", polygons);
    }
    if (report->ground.is_scaled)
        set_json_member(object, "axis_scale", create_json_vector("%.10g", report->ground.scale));
    if (report->check_deviations.point_count)
        set_json_member(object, "check", create_deviations_json(&report->check_deviations));
}

static void add_performance_members(json_t **object, const run_report *report)
{
    json_t *seconds = json_object(), *device = json_object();
    for (stage stage_id = 0; stage_id < STAGE_COUNT; stage_id++)
        set_number(&seconds, get_stage_name(stage_id), "%.6f", report->stage_seconds[stage_id]);
    set_json_member(object, "stage_seconds", seconds);
    set_count(&device, "peak_bytes", report->peak_pool_bytes);
    set_count(&device, "launches", report->traffic.launches);
    set_count(&device, "synchronisations", report->traffic.synchronizations);
    set_count(&device, "bytes_uploaded", report->traffic.bytes_uploaded);
    set_count(&device, "bytes_downloaded", report->traffic.bytes_downloaded);
    set_json_member(object, "device", device);
}

json_t *create_report_json(const run_report *report)
{
    json_t *object = json_object();
    set_json_member(&object, "version", json_string(IPIA_VERSION));
    set_json_member(&object, "backend", create_json_string(report->backend));
    set_json_member(&object, "processor", create_json_string(report->processor));
    set_json_member(&object, "crs", create_json_string(report->crs));
    set_json_member(&object, "threads", json_integer(report->thread_count));
    set_json_member(&object, "method",
                    json_string(report->method == IPIA_METHOD_PAPER ? "paper" : "multilevel"));
    set_count(&object, "points", report->point_count);
    set_count(&object, "points_dropped", report->dropped_point_count);
    set_json_member(&object, "normals_estimated", json_boolean(report->normals_estimated));
    set_json_member(&object, "flipped", json_boolean(report->is_flipped));
    set_number(&object, "spacing", "%.6g", report->spacing);
    set_number(&object, "noise", "%.6g", report->noise);
    set_number(&object, "cell_size", "%.17g", report->cell_size);
    set_json_member(&object, "uniform", json_boolean(report->is_uniform));
    set_count(&object, "wall_samples", report->wall_sample_count);
    set_json_member(&object, "surface", json_string(report->is_open ? "open" : "closed"));
    set_number(&object, "unsupported_share", "%.4f", report->unsupported_fraction);
    set_count(&object, "vertices", report->vertex_count);
    set_count(&object, "faces", report->face_count);
    set_count(&object, "parts", report->component_count);
    set_json_member(&object, "normals_repaired", json_boolean(report->normals_repaired));
    set_number(&object, "distance_median", "%.6g", report->median_distance);
    set_number(&object, "distance_95", "%.6g", report->p95_distance);
    set_number(&object, "unexplained_share", "%.4f", report->unexplained_fraction);
    if (report->face_count > 0 && isfinite(report->area))
        set_number(&object, "area", "%.9g", report->area);
    if (report->face_count > 0 && !report->is_open && isfinite(report->volume))
        set_number(&object, "volume", "%.9g", report->volume);
    set_count(&object, "tiles", report->tile_count);
    set_count(&object, "ranks", report->rank_count);
    add_optional_members(&object, report);
    add_viewpoints(&object, &report->view);
    if (report->unit)
        set_json_member(&object, "unit", json_string(get_unit_symbol(report->unit)));
    set_json_member(&object, "levels", create_levels_json(report));
    add_performance_members(&object, report);
    return object;
}

/* Jansson has one precision for each call. With DBL_DIG digits, a rounded number prints without
 * binary noise; only cell_size is not rounded, and needs more. */
void append_report_json(json_t *object, text_buffer *out)
{
    const char *key, *separator = "{";
    json_t *value;
    out->failed |= !object;
    json_object_foreach(object, key, value)
    {
        const size_t precision = strcmp(key, "cell_size") == 0 ? DBL_DECIMAL_DIG : DBL_DIG;
        text_append(out, "%s\n  \"%s\": ", separator, key);
        text_append_json(out, value, JSON_REAL_PRECISION(precision));
        separator = ",";
    }
    text_append(out, "\n}\n");
}

ipia_status copy_crs(const char *crs, run_report *report)
{
    report->crs = crs ? strdup(crs) : nullptr;
    return crs && !report->crs ? OUT_OF_MEMORY() : IPIA_OK;
}

void free_run_report(const run_report *report)
{
    free(report->crs);
    free(report->polygon_volumes);
}

ipia_status format_report_json(const run_report *report, char **report_json)
{
    json_auto_t *object = create_report_json(report);
    text_buffer json = {};
    append_report_json(object, &json);
    if (json.failed)
        free(json.chars);
    *report_json = json.failed ? NULL : json.chars;
    return json.failed ? OUT_OF_MEMORY() : IPIA_OK;
}

/* The statistics of a run, and their serialization as the JSON report. */
#ifndef IPIA_HOST_MODEL_REPORT_H
#define IPIA_HOST_MODEL_REPORT_H

#include "host/base/status.h"
#include "host/base/text.h"
#include "host/model/attributes.h"
#include "host/model/pulse_direction.h"
#include "host/model/units.h"
#include "host/model/viewpoints.h"
#include "kernels/backend.h"

typedef enum stage {
    STAGE_PREPARE,
    STAGE_SORT,
    STAGE_SURVEY,
    STAGE_NORMALS,
    STAGE_MERGE,
    STAGE_REFINE,
    STAGE_SOLVE,
    STAGE_CHANNELS,
    STAGE_CUBES,
    STAGE_PARTS,
    STAGE_CREASES,
    STAGE_VERTICES,
    STAGE_SIMPLIFY,
    STAGE_TEXTURE,
    STAGE_CROP,
    STAGE_CARRY,
    STAGE_MEASURE,
    STAGE_COUNT
} stage;

const char *get_stage_name(stage stage_id);

typedef struct level_report {
    size_t sample_count, brick_count, active_brick_count;
    int operator_kind;
    int iteration_count; /* 0 on a level that was not solved */
    bool converged;
    double residual;
} level_report;

/* Statistics of the distances from points to a mesh. Only `mean` is signed. */
typedef struct deviation_statistics {
    size_t point_count;
    double mean, rms, median, p95, max;
} deviation_statistics;

/* The volumes between a mesh and its base. The areas are planimetric, and 0 without a base. */
typedef struct volumes {
    double above, below;
    double area, filled_area;
} volumes;

typedef struct run_report {
    const char *backend;
    char processor[128];
    char *crs; /* or NULL. Each field and each mesh owns its copy */
    int thread_count, method;
    viewpoint_estimate view;
    pulse_sum pulses; /* the input's pulse directions */
    bool has_splats;  /* the input is Gaussian splats */
    length_unit unit;
    ground_frame ground;     /* the coordinates in which the stages work */
    int32_t conventional_up; /* IPIA_UP_*, by the convention of the input's format */
    size_t point_count, dropped_point_count, wall_sample_count;
    bool has_density; /* the mesh's confidence array holds the density instead */
    bool normals_estimated, normals_repaired, is_flipped, is_open, is_uniform;
    double cell_size, spacing, noise, unsupported_fraction;
    double median_distance, p95_distance, unexplained_fraction; /* point-to-surface statistics */
    double area, volume;
    size_t
        loop_count; /* 2 * components - Euler characteristic: 2 per handle, 1 per boundary loop */
    int depth;
    level_report levels[MAX_DEPTH + 1];
    size_t vertex_count, face_count, component_count;
    size_t tile_count, rank_count; /* both 1 for an in-memory run */
    size_t original_face_count;    /* the face count before simplification, or 0 */
    double max_deviation; /* the largest distance by which simplification moved the surface */
    attribute_list attributes;
    struct volumes volumes;
    struct volumes
        *polygon_volumes; /* one per polygon of a GeoJSON crop, or NULL. Owned like `crs` */
    size_t polygon_count;
    deviation_statistics check_deviations;
    double stage_seconds[STAGE_COUNT];
    size_t peak_pool_bytes;
    backend_traffic traffic;
} run_report;

/* These return a new Jansson object, or null if an allocation fails. */
struct json_t *create_report_json(const run_report *report);
struct json_t *create_deviations_json(const deviation_statistics *statistics);

/* Serializes `object`, which has the report's keys, with one member on each line. */
void append_report_json(struct json_t *object, text_buffer *out);

/* Formats `report` as a complete JSON object. The caller frees *report_json. */
ipia_status format_report_json(const run_report *report, char **report_json);

ipia_status copy_crs(const char *crs, run_report *report);

/* Frees the memory that `report` owns. */
void free_run_report(const run_report *report);

#endif

/* A fitted implicit function, stored on the device that fitted it. */
#ifndef IPIA_HOST_ALGORITHMS_FIT_FIELD_H
#define IPIA_HOST_ALGORITHMS_FIT_FIELD_H

#include "host/algorithms/fit/channels.h"
#include "host/algorithms/fit/fit_input.h"
#include "host/device/context.h"

/* How the surface ends, and what follows from that. The coarse levels of the fit decide it, once
 * for all tiles. */
typedef struct surface_mode {
    bool is_classified; /* the coarse levels are fitted, so the other members are final */
    bool is_open;       /* the points enclose no volume, whichever surface was requested */
    bool is_trimmed;    /* the surface ends where its support does */
    bool is_capped;     /* the surface continues beyond its support, and is closed by the bound */
    bool has_base;      /* it is terrain that was given sides and a flat base */
    bool needs_stats;   /* the remaining levels need sample stats */
    bool ignores_stats; /* the stats are only for the confidence, and must not affect the surface */
} surface_mode;

/* Owns all the device memory that it points to, which is allocated from its context's pool. */
struct ipia_field {
    ipia_context *context;
    int method, thread_count;
    const char *crs;     /* or NULL. The report owns the string */
    ground_frame ground; /* the coordinates in which the stages work */
    fit_input input;
    grid_level levels[MAX_DEPTH + 1];        /* by depth, from ROOT_DEPTH */
    spline_channels channels[MAX_DEPTH + 1]; /* by depth, from ROOT_DEPTH */
    int min_leaf_depth;                      /* no coarser level has cells that are meshed */
    bool is_uniform;                         /* refinement is not adaptive */
    float initial_value;                     /* the constant value of the root level */
    float sign;                              /* -1 swaps inside and outside */
    surface_mode surface;
    double max_hole_width; /* see fill_holes in the options */
    bool has_sharp_edges;  /* vertices move onto the creases */
    bool keeps_mesh_on_device;
    int attributes;
    size_t max_faces;  /* 0 for no limit */
    double max_error;  /* 0 if not set */
    crop_region crop;  /* owns its host memory */
    bool crops_object; /* with crops_solid: the crop region contains an object in a room */
    bool crops_solid;  /* the crop region is part of the bound */
    bounding_box uncropped_bounds; /* of the points, before any were cropped */
    run_report report;             /* output only: no stage takes its parameters from it */
};

/* fit.c: initializes the report of `fit_job`, and the members of `field` that are known before the
 * fit. */
ipia_status initialize_field(const job *fit_job, const char *crs, ipia_field *field);

/* evaluate.c: `points`, `values` and `gradients` are in the memory of `dev`. */
void evaluate_on_device(device *dev, const ipia_field *field, const double *points, size_t count,
                        double *values, double *gradients);

/* Estimates each check point's distance from the surface. A distance that is too large to be noise
 * is negated. */
ipia_status measure_check_points(device *dev, const ipia_field *field,
                                 double distances[MAX_CHECK_POINTS]);
void report_fit_distances(double *distances, size_t count, run_report *report);

#endif

/* Each method's weights, damping and stopping criteria on each level. */
#ifndef IPIA_HOST_ALGORITHMS_FIT_PARAMETERS_H
#define IPIA_HOST_ALGORITHMS_FIT_PARAMETERS_H

#include "host/algorithms/fit/channels.h"
#include "host/algorithms/fit/fit_input.h"
#include "kernels/common/contour/trim.h"
#include "kernels/common/fit/refinement.h"

typedef struct level_properties {
    int remaining_levels; /* the number of finer levels */
    int depth;
    double cell_size;
    double points_per_sample;
    bool normals_estimated, is_open;
} level_properties;

solver_parameters get_multilevel_parameters(const ipia_options *options,
                                            const scan_statistics *statistics,
                                            const level_properties *info);
solver_parameters get_paper_parameters(const ipia_options *options);

/* Returns the constant to which the multilevel method initializes f, in root cells. */
float get_initial_value(bool one_sided, bool inward);

/* Returns the thresholds that trim a curve, or a surface of the paper's method. */
trim_parameters get_support_thresholds(int method);

/* Returns the criteria for refining into the level at `depth`. */
refinement_criteria get_refinement_criteria(const fit_input *input, bool is_open, int depth);

/* Returns the side weight of the filter that samples the spline for marching cubes. */
float get_corner_filter_weight(const scan_statistics *statistics, double cell_size);

#endif

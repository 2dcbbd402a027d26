/* The steps of the coarse-to-fine loop, shared by in-memory and tiled runs. */
#ifndef IPIA_HOST_ALGORITHMS_FIT_FITTING_H
#define IPIA_HOST_ALGORITHMS_FIT_FITTING_H

#include "host/algorithms/fit/field.h"

typedef struct fit_state {
    job *job;
    ipia_field *field;
    fit_input *input;
    bool is_paper_method;
    /* A level with more bricks classifies the closure, whatever its sample count. */
    size_t max_uniform_bricks;
    const key_range *tile; /* if not NULL, levels are refined only near this tile */
} fit_state;

fit_state initialize_fit(job *fit_job, const ipia_cloud *cloud, ipia_field *field);
void initialize_root_level(const fit_state *f);
/* Creates the level at `depth`, and subdivides the splines onto it. */
ipia_status subdivide_field_level(const fit_state *f, int depth, child_masks *masks);
/* Selects the bricks of the level at `depth`, creates it and fits it. The caller frees
 * `*selected_masks`. */
ipia_status fit_next_level(fit_state *f, int depth, const child_masks **selected_masks);

#endif

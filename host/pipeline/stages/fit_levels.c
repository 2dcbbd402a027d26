/* The stage that fits the levels, from coarse to fine. */
#include "host/pipeline/pipeline.h"

static void warn_if_not_converged(const ipia_options *options, const level_report *levels,
                                  int finest_depth)
{
    for (int depth = finest_depth; depth >= FIRST_DEPTH; depth--) {
        const level_report *level = &levels[depth];
        if (level->sample_count > 0 && !level->converged) {
            log_message(options, IPIA_LOG_WARNING,
                        "the iteration cap of %d was hit on the grid of %d cells, with the "
                        "residual at %.2g",
                        level->iteration_count, 1 << depth, level->residual);
            return;
        }
    }
}

ipia_status fit_levels(pipeline *p)
{
    ipia_field *field = p->field;
    p->fit = initialize_fit(p->job, p->cloud, field);
    p->fitted_depth = ROOT_DEPTH;
    while (p->fitted_depth < field->input.domain.depth) {
        const bool had_stats = p->field->surface.needs_stats;
        TRY(p->store->fit_next_level(p));
        if (p->field->surface.needs_stats && !had_stats)
            TRY(p->store->update_pyramid(p, true));
    }
    warn_if_not_converged(p->job->options, field->report.levels, field->input.domain.depth);
    return IPIA_OK;
}

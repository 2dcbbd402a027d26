/* The stage that warns about a mesh whose topology or residuals suggest bad input. */
#include "host/pipeline/pipeline.h"

/* A warning needs more than BASE_LOOP_LIMIT + faces / FACES_PER_LOOP loops, or more than
 * BASE_COMPONENT_LIMIT + faces / FACES_PER_COMPONENT components. A good scan has far fewer. */
enum {
    BASE_LOOP_LIMIT = 100,
    FACES_PER_LOOP = 600,
    BASE_COMPONENT_LIMIT = 50,
    FACES_PER_COMPONENT = 2000
};
enum {
    FACES_PER_HOLE = 240
}; /* replaces FACES_PER_LOOP for an open scan, which has occlusions and foliage */
/* A warning needs a larger fraction of the points to lie far from the surface. */
constexpr double MAX_UNEXPLAINED_FRACTION = 0.1;

ipia_status warn_about_mesh_quality(pipeline *p)
{
    const run_report *report = p->job->report;
    const ipia_options *options = p->job->options;
    const fit_input *input = &p->field->input;
    if (input->domain.is_planar)
        return IPIA_OK;
    if (!p->is_mesh_open && report->volume < 0)
        log_message(options, IPIA_LOG_NOTE,
                    "the surface faces inward, as a room does, so its volume is negative; "
                    "--normals flip reverses it");
    if (p->field->surface.has_base && !p->is_mesh_open && !options->base)
        log_message(
            options, IPIA_LOG_NOTE,
            "the volume includes the base under the terrain; --base measures a heap or a pit");
    const bool has_many_loops =
        report->loop_count >
        BASE_LOOP_LIMIT + report->face_count / (p->is_mesh_open ? FACES_PER_HOLE : FACES_PER_LOOP);
    const bool has_many_components =
        report->component_count > BASE_COMPONENT_LIMIT + report->face_count / FACES_PER_COMPONENT;
    const char *normals_advice = input->has_estimated_normals
                                     ? "the estimated normals are wrong, pass --viewpoint"
                                     : "the normals are wrong, try --normals estimate";
    const double suggested_cell_size = 3 * fmax(input->domain.cell_size, input->statistics.spacing);
    if (has_many_loops || has_many_components)
        log_message(options, IPIA_LOG_WARNING,
                    "the mesh has about %zu %s, which is unusually many. Unless the scan is of "
                    "foliage or a lattice, the points are probably noisier than the cell size, or "
                    "misregistered: try --cell-size %.2g. If %s",
                    has_many_loops ? report->loop_count / 2 : report->component_count,
                    has_many_loops ? "handles or holes" : "parts", suggested_cell_size,
                    normals_advice);
    else if (report->unexplained_fraction > MAX_UNEXPLAINED_FRACTION &&
             input->view.kind != VIEW_AERIAL)
        log_message(options, IPIA_LOG_WARNING,
                    "%.0f%% of the points lie far from the surface. They are probably outliers, "
                    "foliage or a misregistered second scan: try --cell-size %.2g. If %s",
                    100 * report->unexplained_fraction, suggested_cell_size, normals_advice);
    return IPIA_OK;
}

/* The steps of find_viewpoints, for a later stage that turns out to need the viewpoints. */
#ifndef IPIA_HOST_PIPELINE_STAGES_VIEWPOINTS_H
#define IPIA_HOST_PIPELINE_STAGES_VIEWPOINTS_H

#include "host/algorithms/viewpoints/viewpoints.h"
#include "host/pipeline/pipeline.h"

/* Builds the proxy's cells from the sorted points, or from the samples if `merged`. Call free_proxy
 * afterward, even on failure. */
ipia_status build_proxy_cells(pipeline *p, bool merged, scan_proxy *proxy);
/* Proposes and classifies the hypotheses. `s` must have its proxy's cells. `input_weight` is the
 * log odds of full agreement with the input normals. */
ipia_status run_viewpoint_search(const pipeline *p, float input_weight, viewpoint_search *s);

/* These two functions set `p->view_map`. */
ipia_status infer_viewpoints(pipeline *p, bool merged, float input_weight,
                             viewpoint_inference *result);
ipia_status build_sensor_view_map(pipeline *p);
void warn_if_low_confidence(const pipeline *p, const viewpoint_inference *result);

#endif

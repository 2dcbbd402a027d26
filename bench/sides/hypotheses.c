/* ipia-hypotheses, for `python -m bench sides`. It writes to standard output.
 *
 * `ipia-hypotheses truth SCAN [SENSORS]` writes six doubles for each point: its position, and the
 * vector to its sensor, or else its normal, or else zeros.
 *
 * `ipia-hypotheses features CLOUD` writes JSON: the surfels, and each hypothesis's orientations and
 * features. */
#include "host/pipeline/memory_store.h"
#include "host/pipeline/stages/viewpoints.h"

#include <stdio.h>
#include <stdlib.h>

static void write_ground_truth(const ipia_cloud *cloud)
{
    for (size_t i = 0, scan = 0; i < cloud->count; i++) {
        double row[6];
        cloud_get_point(cloud, i, row);
        while (scan + 1 < cloud->scan_count && cloud->scans[scan + 1].first <= i)
            scan++;
        for (size_t axis = 0; axis < 3; axis++)
            row[3 + axis] = cloud->view_directions ? cloud->view_directions[3 * i + axis]
                            : cloud->scans         ? cloud->scans[scan].position[axis] - row[axis]
                            : cloud->normals       ? cloud->normals[3 * i + axis]
                                                   : 0;
        fwrite(row, sizeof row, 1, stdout);
    }
}

#define FEATURE_NAME(name) #name,

static void write_hypothesis(const hypothesis *h)
{
    static const char *const feature_names[] = {FEATURE_LIST(FEATURE_NAME)};
    static const char *const kind_names[] = {[VIEW_INFERRED] = "found", "sky", "around"};
    const float *up = h->aerial ? h->aerial->up : (const float[3]){0, 0, 0};
    printf("{\"kind\": \"%s\", \"up\": [%g, %g, %g], \"sides\": \"", kind_names[h->kind], up[0],
           up[1], up[2]);
    for (size_t i = 0; i < SURFEL_COUNT; i++)
        putchar(h->orientations[i] < 0 ? '-' : '+');
    for (int c = 0; c < FEATURE_COUNT; c++)
        printf("%s\"%s\": %g", c ? ", " : "\", \"features\": {", feature_names[c], h->features[c]);
    printf("}}");
}

static void write_search_json(const viewpoint_search *s)
{
    const surfel_set *d = &s->proxy.surfels;
    const domain_frame *frame = &s->proxy.frame;
    for (size_t i = 0; i < SURFEL_COUNT; i++) {
        printf("%s[", i ? ", " : "{\"discs\": [");
        for (int axis = 0; axis < 3; axis++)
            printf("%.12g, ", frame->origin[axis] + frame->side * d->center[axis][i]);
        printf("%.2f, %.2f, %.2f, %.2f]", d->normal[0][i], d->normal[1][i], d->normal[2][i],
               d->flatness[i]);
    }
    for (uint32_t k = 0; k < s->hypothesis_count; k++) {
        printf("%s", k ? ", " : "], \"hypotheses\": [");
        write_hypothesis(&s->hypotheses[k]);
    }
    printf("]}\n");
}

static ipia_status search_and_write(pipeline *p, viewpoint_search *s)
{
    TRY(filter_input_points(p));
    TRY(estimate_scan_statistics(p));
    TRY(build_proxy_cells(p, false, &s->proxy));
    TRY(run_viewpoint_search(p, 0, s));
    write_search_json(s);
    return IPIA_OK;
}

int main(int argc, char **argv)
{
    static viewpoint_search state;
    static ipia_field field;
    static ipia_options options;
    static ipia_cloud *cloud;
    if (argc < 3)
        return fputs("usage: ipia-hypotheses truth|features FILE [SENSORS]\n", stderr), 2;
    options = ipia_default_options();
    options.sensors = argc > 3 ? argv[3] : NULL;
    ipia_status status = ipia_cloud_read((const char *const *)argv + 2, 1, &options, &cloud);
    if (status == IPIA_OK && strcmp(argv[1], "truth") == 0)
        return write_ground_truth(cloud), 0;
    if (status == IPIA_OK)
        status = context_open(get_best_cpu_backend(), 0, &field.context);
    if (status == IPIA_OK) {
        job current_job = {&field.context->dev, &options, &field.report};
        job_begin(&current_job, &field, STAGE_PREPARE);
        memory_store store = create_memory_store(&current_job, cloud, &field);
        status = search_and_write(&store.base, &state);
        free_memory_store(&store);
    }
    if (status != IPIA_OK)
        fprintf(stderr, "%s\n", ipia_last_error());
    return status != IPIA_OK;
}

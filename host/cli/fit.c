/* `ipia reconstruct` and `ipia curve`: they read the inputs, write the outputs and the report, and
 * print a summary. */
#include "host/api/files.h"
#include "host/base/system_limits.h"
#include "host/cli/commands.h"
#include "host/io/writers/formats.h"

#include <stdio.h>
#include <stdlib.h>

/* Timestamps in seconds: the start of the command, and the end of each phase. */
typedef struct timings {
    double command_start, read_end, startup_end, fit_end, write_end;
} timings;

static json_t *create_timings_json(const timings *times)
{
    const struct {
        const char *key;
        double seconds;
    } phases[] = {{"start", times->startup_end - times->read_end},
                  {"read", times->read_end - times->command_start},
                  {"reconstruct", times->fit_end - times->startup_end},
                  {"write", times->write_end - times->fit_end},
                  {"total", times->write_end - times->command_start}};
    json_t *object = json_object();
    for (size_t i = 0; i < sizeof phases / sizeof *phases; i++)
        set_json_member(&object, phases[i].key, create_json_number("%.6f", phases[i].seconds));
    return object;
}

static ipia_status write_report(const request *job_request, const terminal *console,
                                const run_report *report, const timings *times)
{
    json_t *inputs = json_array();
    for (size_t i = 0; i < job_request->input_count; i++)
        append_json_element(&inputs, create_json_string(job_request->inputs[i]));
    json_auto_t *object = json_pack("{s:o, s:o}", "inputs", inputs, "output",
                                    create_json_string(job_request->outputs[0]));
    if (json_object_update_new(object, create_report_json(report)) != 0)
        return OUT_OF_MEMORY();
    set_json_member(&object, "seconds", create_timings_json(times));
    set_json_member(&object, "peak_memory_bytes", create_json_number("%.0f", get_peak_memory()));
    set_json_member(&object, "messages", json_incref(console->messages));
    output_file out;
    TRY(open_output(job_request->report, &out));
    text_buffer json = {};
    append_report_json(object, &json);
    write_text(&out, &json);
    return finish_output(&out, IPIA_OK);
}

static void describe_viewpoints(const viewpoint_estimate *estimate, char *buffer,
                                size_t buffer_size)
{
    static const char *const descriptions[] = {"", ", seen from the given sensors", "",
                                               ", seen from above", ", seen from all around"};
    const double *viewpoint = estimate->viewpoints[0];
    if (estimate->kind != VIEW_INFERRED)
        snprintf(buffer, buffer_size, "%s", descriptions[estimate->kind]);
    else if (estimate->viewpoint_count == 1)
        snprintf(buffer, buffer_size, ", seen from an inferred viewpoint at %.7g,%.7g,%.7g",
                 viewpoint[0], viewpoint[1], viewpoint[2]);
    else
        snprintf(buffer, buffer_size, ", seen from %zu inferred viewpoints",
                 estimate->viewpoint_count);
}

static void print_summary(const request *job_request, terminal *console, const run_report *report,
                          double seconds)
{
    const bool is_curve = job_request->action == COMMAND_CURVE;
    char size_text[80] = "", tiles_text[64] = "", viewpoint_text[96];
    describe_viewpoints(&report->view, viewpoint_text, sizeof viewpoint_text);
    if (report->tile_count > 1)
        snprintf(tiles_text, sizeof tiles_text,
                 report->rank_count > 1 ? ", %zu tiles on %zu ranks" : ", %zu tiles",
                 report->tile_count, report->rank_count);
    const char *unit = get_unit_symbol(report->unit), *separator = *unit ? " " : "";
    if (!is_curve)
        snprintf(size_text, sizeof size_text,
                 report->is_open ? ", area %.5g%s%s%s" : ", area %.5g%s%s%s, volume %.5g%s%s%s",
                 report->area, separator, unit, *unit ? "2" : "", report->volume, separator, unit,
                 *unit ? "3" : "");
    print_line(
        console, "%zu points -> %zu %s, %s, %zu part%s%s; cell %.3g%s%s%s%s%s; %.2f s on %s (%s)",
        report->point_count, is_curve ? report->vertex_count : report->face_count,
        is_curve ? "vertices" : "faces", report->is_open ? "open" : "closed",
        report->component_count, report->component_count == 1 ? "" : "s", size_text,
        report->cell_size, separator, unit, report->normals_estimated ? ", normals estimated" : "",
        viewpoint_text, tiles_text, seconds, report->backend, report->processor);
}

static void print_measurements(terminal *console, const run_report *report)
{
    const volumes *volume = &report->volumes;
    const deviation_statistics *check = &report->check_deviations;
    if (volume->area > 0)
        print_line(console,
                   "volume %.5g above the base and %.5g below, over an area of %.5g, of which "
                   "%.1f%% was interpolated",
                   volume->above, volume->below, volume->area,
                   100 * volume->filled_area / volume->area);
    if (check->point_count)
        print_line(
            console, "%zu withheld points: mean %.3g, rms %.3g, median %.3g, p95 %.3g, max %.3g",
            check->point_count, check->mean, check->rms, check->median, check->p95, check->max);
}

static ipia_status report_results(const request *job_request, terminal *console,
                                  const run_report *report, timings *times)
{
    times->write_end = get_monotonic_seconds();
    if (job_request->report)
        TRY(write_report(job_request, console, report, times));
    clear_progress(console);
    if (job_request->quiet)
        return IPIA_OK;
    print_summary(job_request, console, report, times->write_end - times->command_start);
    print_measurements(console, report);
    return IPIA_OK;
}

static ipia_status check_output_paths(const request *job_request)
{
    /* `outputs` has two more entries: the preview and the report. */
    return check_outputs(job_request->inputs, job_request->input_count,
                         (output_list){job_request->outputs, job_request->output_count + 2},
                         &job_request->options);
}

ipia_status reconstruct_request(const request *job_request, terminal *console, communicator comm,
                                warm_up *gpu, ipia_status check_status)
{
    const double start_time = get_monotonic_seconds();
    file_request files = {.inputs = job_request->inputs,
                          .input_count = job_request->input_count,
                          .outputs = {job_request->outputs, job_request->output_count +
                                                                (job_request->preview != nullptr)},
                          .comm = comm,
                          .find_context = wait_for_warm_up,
                          .user = gpu,
                          .initial_status = check_status};
    ipia_status status = reconstruct_files(&files, &job_request->options);
    if (status == IPIA_OK && comm.rank == 0)
        status = report_results(job_request, console, &files.report,
                                &(timings){.command_start = start_time,
                                           .read_end = files.read_time,
                                           .startup_end = files.start_time,
                                           .fit_end = files.fit_time});
    free_run_report(&files.report);
    return status;
}

ipia_status run_reconstruct(const request *job_request, terminal *console, communicator comm)
{
    const ipia_status check_status = comm.rank == 0 ? check_output_paths(job_request) : IPIA_OK;
    warm_up gpu = {};
    if (comm.size == 1 && check_status == IPIA_OK && should_start_gpu(job_request))
        begin_warm_up(&job_request->options, &gpu);
    const ipia_status status = reconstruct_request(job_request, console, comm, &gpu, check_status);
    free_warm_up(&gpu);
    return status;
}

static ipia_status fit_curves(const request *job_request, const ipia_cloud *cloud,
                              ipia_curves **curves)
{
    ipia_field *field = NULL;
    ipia_status status = ipia_fit(NULL, cloud, &job_request->options, &field);
    if (status == IPIA_OK)
        status = ipia_field_curves(field, &job_request->options, curves);
    ipia_field_free(field);
    return prefix_error_with_inputs(job_request->inputs, job_request->input_count, status);
}

ipia_status run_curve(const request *job_request, terminal *console)
{
    timings times = {.command_start = get_monotonic_seconds()};
    ipia_cloud *cloud = NULL;
    ipia_curves *curves = NULL;
    TRY(check_output_paths(job_request));
    TRY(ipia_cloud_read(job_request->inputs, job_request->input_count, &job_request->options,
                        &cloud));
    times.startup_end = times.read_end = get_monotonic_seconds();
    ipia_status status = fit_curves(job_request, cloud, &curves);
    times.fit_end = get_monotonic_seconds();
    for (size_t k = 0; status == IPIA_OK && k < job_request->output_count; k++)
        status = ipia_curves_write(curves, cloud, job_request->outputs[k]);
    if (status == IPIA_OK && curves)
        status = report_results(job_request, console, &curves->report, &times);
    ipia_curves_free(curves);
    ipia_cloud_free(cloud);
    return status;
}

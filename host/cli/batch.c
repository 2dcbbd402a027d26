/* `ipia reconstruct --batch`: meshes each input separately. Several workers run concurrently, each
 * with its own context, so that one scan is read or written while another is fitted. */
#include "host/api/files.h"
#include "host/base/system_limits.h"
#include "host/base/thread_count.h"
#include "host/cli/commands.h"
#include "host/device/context.h"
#include "host/io/file/directories.h"

#include <stdatomic.h>
#include <stdlib.h>
#include <sys/stat.h>

constexpr int MAX_WORKERS = 4;
constexpr double PEAK_BYTES_PER_POINT = 1500; /* an upper bound for any fit */
constexpr double CONTEXT_BYTES = 256 << 20;   /* per worker, independent of the scan */

typedef struct batch {
    request settings;  /* its inputs are `inputs`, and its outputs are templates */
    path_list inputs;  /* with each directory replaced by its scans */
    path_list outputs; /* `output_stride` paths for each input */
    size_t output_stride;
    bool uses_gpu;
    atomic_size_t next_index, failure_count;
} batch;

typedef struct worker {
    batch *shared;
    warm_up gpu;
    pthread_t thread;
} worker;

/* Appends `template`, with each placeholder replaced by the name of `input` without extension. */
static ipia_status expand_template(const char *template, const char *input, path_list *outputs)
{
    const char *name = get_base_name(input), *dot = strrchr(name, '.');
    const int name_length = (int)(dot && dot > name ? (size_t)(dot - name) : strlen(name));
    text_buffer path = {};
    for (const char *match; (match = strstr(template, NAME_PLACEHOLDER));
         template = match + strlen(NAME_PLACEHOLDER))
        text_append(&path, "%.*s%.*s", (int)(match - template), template, name_length, name);
    text_append(&path, "%s", template);
    const ipia_status status = path.failed ? OUT_OF_MEMORY() : add_path(outputs, "", path.chars);
    free(path.chars);
    return status;
}

/* Ignores errors, since check_outputs reports a directory that could not be created. */
static void create_parent_directories(char *path)
{
    for (char *slash = strchr(path + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = 0;
        mkdir(path, ACCESSPERMS);
        *slash = '/';
    }
}

/* Lists and checks all inputs and outputs. */
static ipia_status plan_batch(batch *b)
{
    request *settings = &b->settings;
    TRY(list_scan_files(settings->inputs, settings->input_count,
                        (excluded_files){.options = &settings->options}, &b->inputs));
    settings->inputs = (const char *const *)b->inputs.paths;
    settings->input_count = b->inputs.count;
    for (size_t i = 0; i < b->inputs.count; i++)
        for (size_t k = 0; k < settings->output_count + 2; k++)
            if (settings->outputs[k])
                TRY(expand_template(settings->outputs[k], b->inputs.paths[i], &b->outputs));
    b->output_stride =
        settings->output_count + (settings->preview != nullptr) + (settings->report != nullptr);
    for (size_t k = 0; k < b->outputs.count; k++)
        create_parent_directories(b->outputs.paths[k]);
    return check_outputs(settings->inputs, settings->input_count,
                         (output_list){(const char *const *)b->outputs.paths, b->outputs.count},
                         &settings->options);
}

static void process_scan(worker *w, size_t index)
{
    batch *b = w->shared;
    request scan = b->settings;
    scan.inputs += index;
    scan.input_count = 1;
    char **paths = b->outputs.paths + index * b->output_stride;
    for (size_t k = 0; k < scan.output_count + 2; k++)
        scan.outputs[k] = scan.outputs[k] ? *paths++ : nullptr;
    scan.preview = scan.outputs[scan.output_count];
    scan.report = scan.outputs[scan.output_count + 1];

    terminal console;
    attach_terminal(&console, scan.quiet, &scan.options);
    console.shows_progress = false;
    console.input_name = scan.inputs[0];
    if (reconstruct_request(&scan, &console, SINGLE_PROCESS, &w->gpu, IPIA_OK) != IPIA_OK) {
        b->failure_count++;
        console.input_name = nullptr; /* the error message already names the file */
        print_line(&console, "error: %s", ipia_last_error());
    }
    json_decref(console.messages);
}

static void *run_worker(void *argument)
{
    worker *w = argument;
    batch *b = w->shared;
    if (b->uses_gpu && !w->gpu.context)
        begin_warm_up(&b->settings.options, &w->gpu);
    for (size_t index; (index = b->next_index++) < b->inputs.count;)
        process_scan(w, index);
    free_warm_up(&w->gpu);
    return nullptr;
}

/* Returns the number of workers that can each hold the largest scan in memory, so that concurrency
 * never forces a scan into tiles or off the GPU. With max_memory there is one worker, since that
 * budget applies to the whole process. */
static int choose_worker_count(const batch *b, const ipia_context *context, int thread_count)
{
    if (b->settings.options.max_memory)
        return 1;
    double max_point_count = 0, free_bytes = get_available_memory();
    for (size_t i = 0; i < b->inputs.count; i++)
        max_point_count = fmax(estimate_point_count(b->inputs.paths[i]), max_point_count);
    if (context && !context->dev.backend.ops->shares_host_memory)
        free_bytes = fmin((double)context->dev.backend.memory_size / 2, free_bytes);
    const double max_worker_count =
        free_bytes / (CONTEXT_BYTES + PEAK_BYTES_PER_POINT * max_point_count);
    return (int)fmax(
        fmin(fmin(max_worker_count, (double)b->inputs.count), fmin(thread_count, MAX_WORKERS)), 1);
}

static ipia_status run_workers(batch *b)
{
    ipia_options *options = &b->settings.options;
    worker workers[MAX_WORKERS] = {{.shared = b}};
    b->uses_gpu = should_start_gpu(&b->settings);
    if (b->uses_gpu)
        TRY(context_open_for_options(options, &workers[0].gpu.context));
    const ipia_context *context = workers[0].gpu.context;
    b->uses_gpu = context && !context->dev.backend.ops->shares_host_memory;
    if (!b->uses_gpu)
        options->backend = IPIA_BACKEND_CPU;

    const int thread_count = get_team_size(options->threads),
              worker_count = choose_worker_count(b, context, thread_count);
    options->threads = thread_count / worker_count;
    int started_count = 1;
    for (; started_count < worker_count; started_count++) {
        worker *w = &workers[started_count];
        w->shared = b;
        if (pthread_create(&w->thread, nullptr, run_worker, w) != 0)
            break;
    }
    run_worker(&workers[0]);
    while (--started_count > 0)
        pthread_join(workers[started_count].thread, nullptr);
    if (b->failure_count > 0)
        return FAIL(IPIA_ERROR_DATA, "%zu of %zu scans failed", b->failure_count, b->inputs.count);
    return IPIA_OK;
}

ipia_status run_batch(const request *batch_request)
{
    batch b = {.settings = *batch_request};
    ipia_status status = plan_batch(&b);
    if (status == IPIA_OK)
        status = run_workers(&b);
    free_paths(&b.inputs);
    free_paths(&b.outputs);
    return status;
}

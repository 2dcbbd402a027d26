/* Parses PoissonRecon's command line into a `request`. */
#include "host/cli/arguments.h"
#include "host/io/readers/formats.h"
#include "host/io/text/numbers.h"
#include "host/io/writers/formats.h"
#include "host/model/options.h"

#include <stdio.h>
#include <strings.h>
#include <sys/stat.h>

#define USAGE_ERROR(...) FAIL(IPIA_ERROR_ARGUMENT, __VA_ARGS__)

const char poisson_help[] =
    "ipia-poisson accepts PoissonRecon's command line, and reconstructs with ipia.\n"
    "\n"
    "  ipia-poisson --in POINTS --out MESH.ply [--depth 8 | --width W] [--scale 1.1]\n"
    "               [--density] [--normals] [--colors] [--ascii] [--threads N]\n"
    "               [--maxMemory GB] [--tempDir DIR] [--verbose]\n"
    "\n"
    "--depth is an upper limit on the resolution. Flags that only configure the Poisson solver\n"
    "are accepted and ignored.\n";

/* Lists of flags, with a space before and after each. The ignored flags configure the Poisson
 * solver, which ipia does not have. */
static const char ignored_switches[] =
    " --linearFit --colors --inCore --exact --noComments --showResidual --performance "
    "--nonManifold --primalVoxel --primalGrid --noErode ";
static const char ignored_numeric_flags[] =
    " --pointWeight --samplesPerNode --bType --degree --iters --cgAccuracy --fullDepth --baseDepth "
    "--baseVCycles --kernelDepth --lowDepthCutOff --alignDir "
    "--solveDepth --cgDepth --data --color --parallel --schedule --chunkSize ";
static const char parsed_numeric_flags[] =
    " --depth --width --scale --threads --maxMemory --confidence --confidenceBias ";

static bool is_flag_in_list(const char *flag, const char *flag_list)
{
    const size_t length = strlen(flag);
    for (const char *cursor = flag_list; (cursor = strchr(cursor, ' ')) && cursor[1]; cursor++)
        if (strncasecmp(cursor + 1, flag, length) == 0 && cursor[1 + length] == ' ')
            return true;
    return false;
}

/* PoissonRecon's --depth and --scale, which together give max_resolution. */
typedef struct resolution_limit {
    double depth, scale;
} resolution_limit;

static ipia_status parse_numeric_flag(const char *flag, const char *argument,
                                      resolution_limit *limit, ipia_options *options)
{
    double value = 0;
    if (!parse_number((span){argument, argument + strlen(argument)}, '.', &value) ||
        !(value >= 0 && value < 1e9))
        return USAGE_ERROR("%s must be a number from 0 to below 1e9, not '%s'", flag, argument);
    if (strcasecmp(flag, "--depth") == 0)
        limit->depth = value;
    else if (strcasecmp(flag, "--scale") == 0)
        limit->scale = value;
    else if (strcasecmp(flag, "--width") == 0)
        options->cell_size = value;
    else if (strcasecmp(flag, "--threads") == 0)
        options->threads = (int32_t)value;
    else if (strcasecmp(flag, "--maxMemory") == 0)
        options->max_memory = (uint64_t)(value * 0x1p30);
    else if (is_flag_in_list(flag, parsed_numeric_flags) && value != 0)
        return USAGE_ERROR(
            "%s must be 0: ipia does not weight the points by their normals' lengths", flag);
    return IPIA_OK;
}

static bool parse_switch(const char *flag, request *job_request)
{
    if (is_flag_in_list(flag, " --normals --gradients "))
        job_request->options.attributes |= IPIA_VERTEX_NORMALS;
    else if (is_flag_in_list(flag, " --density "))
        job_request->options.attributes |= IPIA_VERTEX_CONFIDENCE | IPIA_VERTEX_DENSITY;
    else if (is_flag_in_list(flag, " --ascii "))
        job_request->options.ascii = 1;
    else if (is_flag_in_list(flag, " --verbose "))
        job_request->quiet = false;
    else
        return is_flag_in_list(flag, ignored_switches);
    return true;
}

/* A visitor that appends the input's extra property `name` to options->carry. If the property
 * cannot be transferred, it is named in usage_warning instead. */
static void add_transferred_property(span name, void *user)
{
    static char names[(MAX_ATTRIBUTES + 1) * (MAX_ATTRIBUTE_NAME_BYTES + 1)], warning[256];
    request *job_request = user;
    ipia_options *options = &job_request->options;
    if (options->attributes & IPIA_VERTEX_DENSITY && equals_ignore_case(name, "value"))
        return; /* --density replaces it */
    const size_t names_length = options->carry ? strlen(names) : 0;
    snprintf(names + names_length, sizeof names - names_length, "%s%.*s", names_length ? "," : "",
             (int)fmin((double)span_size(name), MAX_ATTRIBUTE_NAME_BYTES), name.begin);
    if (!memchr(name.begin, ',', span_size(name)) &&
        parse_attribute_list(&(ipia_options){.carry = names}, &(attribute_list){}) == IPIA_OK) {
        options->carry = names;
        return;
    }
    names[names_length] = 0;
    const size_t warning_length = strlen(warning);
    snprintf(warning + warning_length, sizeof warning - warning_length, "%s%.*s",
             warning_length
                 ? ", "
                 : "dropped the properties beyond 16, or with a reserved or invalid name: ",
             SPAN_PRINTF_ARGS(name));
    job_request->usage_warning = warning;
}

/* Transfers a PLY's extra vertex properties, since PoissonRecon interpolates them all. Only a
 * regular file is inspected, because a pipe can be read only once. */
static void transfer_extra_properties(request *job_request)
{
    const char *path = job_request->inputs[0];
    struct stat metadata;
    input_file file;
    if (!has_extension(job_request->outputs[0], ".ply") || stat(path, &metadata) != 0 ||
        !S_ISREG(metadata.st_mode) || open_input(path, nullptr, 0, &file) != IPIA_OK)
        return;
    visit_extra_ply_properties(file.bytes, add_transferred_property, job_request);
    close_input(&file);
}

ipia_status parse_poisson_arguments(int argc, char **argv, request *job_request)
{
    *job_request =
        (request){.action = COMMAND_RECONSTRUCT, .quiet = true, .options = ipia_default_options()};
    resolution_limit limit = {8, 1.1};
    for (int i = 1; i < argc; i++) {
        const char *flag = argv[i];
        const bool is_numeric = is_flag_in_list(flag, parsed_numeric_flags) ||
                                is_flag_in_list(flag, ignored_numeric_flags);
        /* --confidence is a switch since PoissonRecon 18, and took a number before. */
        const bool is_confidence = is_flag_in_list(flag, " --confidence ") &&
                                   (i + 1 == argc || strncmp(argv[i + 1], "--", 2) == 0);
        job_request->usage_warning =
            is_confidence ? "--confidence has no effect: ipia does not weight the points by their "
                            "normals' lengths"
                          : job_request->usage_warning;
        if (is_confidence || parse_switch(flag, job_request))
            continue;
        if (!is_numeric && !is_flag_in_list(flag, " --in --out --tempDir "))
            return USAGE_ERROR(
                "%s is not supported: it is not a PoissonRecon flag, or it would change the result",
                flag);
        if (++i == argc)
            return USAGE_ERROR("%s needs a value", flag);
        if (is_numeric)
            TRY(parse_numeric_flag(flag, argv[i], &limit, &job_request->options));
        else if (is_flag_in_list(flag, " --in "))
            job_request->inputs = (const char *const *)&argv[i];
        else
            *(is_flag_in_list(flag, " --out ") ? job_request->outputs
                                               : &job_request->options.temp_dir) = argv[i];
    }
    if (!job_request->inputs || !job_request->outputs[0])
        return USAGE_ERROR("--in POINTS and --out MESH are required");
    if (limit.scale < 1 || limit.depth < 2)
        return USAGE_ERROR("--scale (%g) must be at least 1, and --depth (%g) at least 2",
                           limit.scale, limit.depth);
    job_request->input_count = job_request->output_count = 1;
    job_request->options.max_resolution =
        (int32_t)fmax(1.1 * exp2(fmin(limit.depth, 24)) / limit.scale + 0.5, 2);
    TRY(check_mesh_path(job_request->outputs[0]));
    transfer_extra_properties(job_request);
    return load_options(&job_request->options, &(ipia_options){0});
}

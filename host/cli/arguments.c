/* The parser of ipia's command line, driven by a table of options. */
#include "host/cli/arguments.h"

#include "host/cli/suggest.h"
#include "host/io/import/crop/crop_region.h"
#include "host/io/text/column_roles.h"
#include "host/io/text/numbers.h"
#include "host/io/writers/formats.h"
#include "host/model/options.h"

#define USAGE_ERROR(...) FAIL(IPIA_ERROR_ARGUMENT, __VA_ARGS__)

typedef enum value_kind {
    VALUE_STRING,
    VALUE_OUTPUT_PATH,
    VALUE_POSITIVE,
    VALUE_INTEGER,
    VALUE_QUANTITY,
    VALUE_CHOICE,
    VALUE_VIEWPOINT,
    VALUE_HOLE_SIZE,
    VALUE_FLAG,
    VALUE_TOGGLE_BIT
} value_kind;

typedef struct option {
    const char *name;
    int command_mask;
    value_kind kind;
    size_t offset;       /* the byte offset of the option's member in `request` */
    int parameter;       /* Depends on `kind`. VALUE_INTEGER: the minimum value. VALUE_QUANTITY: the
                         multiplier of the suffix K. VALUE_CHOICE: the enum value of the first choice.
                         VALUE_TOGGLE_BIT: the bit, which is set to the inverse of its default. */
    const char *choices; /* VALUE_CHOICE: the names in enum order, separated by |. VALUE_QUANTITY: a
                            description of the expected value, for the error message. */
} option;

/* Bit masks of commands, for option.command_mask. */
enum {
    FOR_RECONSTRUCT = 1 << COMMAND_RECONSTRUCT,
    FOR_FITS = FOR_RECONSTRUCT | 1 << COMMAND_CURVE,
    FOR_COMPARE = 1 << COMMAND_COMPARE,
    FOR_3D_INPUTS = FOR_RECONSTRUCT | FOR_COMPARE | 1 << COMMAND_INFO,
    FOR_ANY_INPUTS = FOR_FITS | FOR_3D_INPUTS,
    FOR_SELFTEST = 1 << COMMAND_SELFTEST
};

#define OFFSET_OF(member) offsetof(request, member)

static const option options[] = {
    {"--output", FOR_FITS | FOR_COMPARE, VALUE_OUTPUT_PATH, OFFSET_OF(outputs), 0, NULL},
    {"--preview", FOR_RECONSTRUCT | FOR_COMPARE, VALUE_STRING, OFFSET_OF(preview), 0, NULL},
    {"--report", FOR_FITS, VALUE_STRING, OFFSET_OF(report), 0, NULL},
    {"--quiet", FOR_ANY_INPUTS | FOR_SELFTEST, VALUE_FLAG, OFFSET_OF(quiet), 0, NULL},
    {"--batch", FOR_RECONSTRUCT, VALUE_FLAG, OFFSET_OF(batch), 0, NULL},
    {"--json", FOR_COMPARE | 1 << COMMAND_INFO, VALUE_FLAG, OFFSET_OF(json), 0, NULL},
    {"--columns", FOR_ANY_INPUTS, VALUE_STRING, OFFSET_OF(options.columns), 0, NULL},
    {"--classes", FOR_3D_INPUTS, VALUE_STRING, OFFSET_OF(options.classes), 0, NULL},
    {"--crs", FOR_3D_INPUTS, VALUE_STRING, OFFSET_OF(options.crs), 0, NULL},
    {"--up", FOR_RECONSTRUCT | FOR_COMPARE, VALUE_CHOICE, OFFSET_OF(options.up), IPIA_UP_X,
     "x|y|z|-x|-y|-z"},
    {"--cell-size", FOR_FITS, VALUE_POSITIVE, OFFSET_OF(options.cell_size), 0, NULL},
    {"--resolution", FOR_FITS, VALUE_INTEGER, OFFSET_OF(options.resolution), 2, NULL},
    {"--uniform", FOR_FITS, VALUE_TOGGLE_BIT, OFFSET_OF(options.uniform), 1, NULL},
    {"--max-faces", FOR_RECONSTRUCT, VALUE_QUANTITY, OFFSET_OF(options.max_faces), 1000,
     "a number, such as 100000 or 2M"},
    {"--max-error", FOR_RECONSTRUCT, VALUE_POSITIVE, OFFSET_OF(options.max_error), 0, NULL},
    {"--texture", FOR_RECONSTRUCT, VALUE_INTEGER, OFFSET_OF(options.texture), 64, NULL},
    {"--max-memory", FOR_RECONSTRUCT, VALUE_QUANTITY, OFFSET_OF(options.max_memory), 1024,
     "a size, such as 512M or 4G"},
    {"--temp-dir", FOR_RECONSTRUCT, VALUE_STRING, OFFSET_OF(options.temp_dir), 0, NULL},
    {"--surface", FOR_FITS, VALUE_CHOICE, OFFSET_OF(options.surface), 0, "auto|closed|open"},
    {"--fill-holes", FOR_RECONSTRUCT, VALUE_HOLE_SIZE, OFFSET_OF(options.fill_holes), 0, NULL},
    {"--edges", FOR_RECONSTRUCT, VALUE_CHOICE, OFFSET_OF(options.edges), 0, "sharp|smooth"},
    {"--method", FOR_FITS, VALUE_CHOICE, OFFSET_OF(options.method), 0, "multilevel|paper"},
    {"--normals", FOR_FITS, VALUE_CHOICE, OFFSET_OF(options.normals), 0, "auto|keep|flip|estimate"},
    {"--viewpoint", FOR_RECONSTRUCT, VALUE_VIEWPOINT, OFFSET_OF(viewpoint), 0, NULL},
    {"--sensors", FOR_RECONSTRUCT, VALUE_STRING, OFFSET_OF(options.sensors), 0, NULL},
    {"--poses", FOR_3D_INPUTS, VALUE_STRING, OFFSET_OF(options.poses), 0, NULL},
    {"--carry", FOR_RECONSTRUCT, VALUE_STRING, OFFSET_OF(options.carry), 0, NULL},
    {"--carry-labels", FOR_RECONSTRUCT, VALUE_STRING, OFFSET_OF(options.carry_labels), 0, NULL},
    {"--crop", FOR_RECONSTRUCT, VALUE_STRING, OFFSET_OF(options.crop), 0, NULL},
    {"--base", FOR_RECONSTRUCT, VALUE_STRING, OFFSET_OF(options.base), 0, NULL},
    {"--check", FOR_RECONSTRUCT, VALUE_POSITIVE, OFFSET_OF(options.check), 0, NULL},
    {"--vertex-normals", FOR_RECONSTRUCT, VALUE_TOGGLE_BIT, OFFSET_OF(options.attributes),
     IPIA_VERTEX_NORMALS, NULL},
    {"--confidence", FOR_RECONSTRUCT, VALUE_TOGGLE_BIT, OFFSET_OF(options.attributes),
     IPIA_VERTEX_CONFIDENCE, NULL},
    {"--no-colors", FOR_RECONSTRUCT, VALUE_TOGGLE_BIT, OFFSET_OF(options.attributes),
     IPIA_VERTEX_COLORS, NULL},
    {"--tolerance", FOR_FITS, VALUE_POSITIVE, OFFSET_OF(options.tolerance), 0, NULL},
    {"--max-iterations", FOR_FITS, VALUE_INTEGER, OFFSET_OF(options.max_iterations), 1, NULL},
    {"--sigma", FOR_FITS, VALUE_POSITIVE, OFFSET_OF(options.sigma), 0, NULL},
    {"--epsilon", FOR_FITS, VALUE_POSITIVE, OFFSET_OF(options.epsilon), 0, NULL},
    {"--inside-offsets", FOR_FITS, VALUE_TOGGLE_BIT, OFFSET_OF(options.offsets), IPIA_OFFSETS_BOTH,
     NULL},
    {"--threads", FOR_ANY_INPUTS | FOR_SELFTEST, VALUE_INTEGER, OFFSET_OF(options.threads), 1,
     NULL},
    {"--backend", FOR_FITS | FOR_COMPARE, VALUE_CHOICE, OFFSET_OF(options.backend), 0,
     "auto|cpu|cuda"},
    {"--device", FOR_FITS | FOR_COMPARE | FOR_SELFTEST, VALUE_INTEGER, OFFSET_OF(options.device), 0,
     NULL},
    {"--operator", FOR_FITS, VALUE_CHOICE, OFFSET_OF(options.operator_kind), 0,
     "auto|sparse|matrix-free"},
};
enum { OPTION_COUNT = sizeof options / sizeof *options };

static const char *const commands[] = {"reconstruct", "curve", "compare", "info",
                                       "selftest",    "help",  "version"};

static ipia_status parse_choice(const option *spec, const char *value, int32_t *destination)
{
    *destination = spec->parameter;
    for (const char *choice = spec->choices; *choice; ++*destination) {
        const span token = {choice, choice + strcspn(choice, "|")};
        if (equals_ignore_case(token, value))
            return IPIA_OK;
        choice = token.end + (*token.end == '|');
    }
    return USAGE_ERROR("%s must be %s, not '%s'", spec->name, spec->choices, value);
}

static ipia_status parse_position(const option *spec, const char *value, double position[3])
{
    const char *cursor = value;
    for (int axis = 0; axis < 3; axis++) {
        const span token = {cursor, cursor + strcspn(cursor, ", ")};
        cursor = token.end + strspn(token.end, ", ");
        if (!parse_number(token, '.', &position[axis]) || !isfinite(position[axis]) ||
            (axis == 2 && *cursor))
            return USAGE_ERROR("%s must be sky, around, or three numbers as X,Y,Z, not '%s'",
                               spec->name, value);
    }
    return IPIA_OK;
}

/* Parses a number with an optional suffix K, M, G or T. A size in bytes may also end in B or iB. */
static ipia_status parse_quantity(const option *spec, const char *value, uint64_t *destination)
{
    static const char prefixes[] = "KMGT";
    const span digits = {value, value + strcspn(value, "KMGTkmgtBb")};
    const char *prefix = *digits.end ? strchr(prefixes, *digits.end & ~0x20) : NULL;
    const span unit = make_string_span(digits.end + (prefix != NULL));
    const bool is_valid_unit =
        span_size(unit) == 0 || (spec->parameter == 1024 &&
                                 (equals_ignore_case(unit, "b") || equals_ignore_case(unit, "ib")));
    double quantity = 0;
    const bool is_number = parse_number(digits, '.', &quantity);
    quantity *= prefix ? pow(spec->parameter, (double)(prefix - prefixes + 1)) : 1;
    if (!is_valid_unit || !is_number || !(quantity >= 1 && quantity < 0x1p62) ||
        (!prefix && quantity != floor(quantity)))
        return USAGE_ERROR("%s must be %s, not '%s'", spec->name, spec->choices, value);
    *destination = (uint64_t)round(quantity);
    return IPIA_OK;
}

static ipia_status parse_hole_size(const option *spec, const char *value, double *destination)
{
    *destination = strcmp(value, "all") == 0    ? IPIA_FILL_ALL
                   : strcmp(value, "none") == 0 ? IPIA_FILL_NONE
                                                : IPIA_FILL_AUTO;
    if (*destination != IPIA_FILL_AUTO || strcmp(value, "auto") == 0 ||
        (parse_number(make_string_span(value), '.', destination) && *destination > 0))
        return IPIA_OK;
    return USAGE_ERROR("%s must be all, none, auto, or a width above 0, not '%s'", spec->name,
                       value);
}

static ipia_status set_option(const option *spec, const char *value, request *job_request)
{
    void *destination = (char *)job_request + spec->offset;
    const request defaults = {.options = ipia_default_options()};
    size_t integer = 0;
    switch (spec->kind) {
    case VALUE_STRING:
        *(const char **)destination = value;
        break;
    case VALUE_OUTPUT_PATH:
        if (job_request->output_count == MAX_OUTPUTS)
            return USAGE_ERROR("--output is given more than %d times", MAX_OUTPUTS);
        job_request->outputs[job_request->output_count++] = value;
        break;
    case VALUE_POSITIVE:
        if (!parse_number(make_string_span(value), '.', destination) ||
            !(*(double *)destination > 0))
            return USAGE_ERROR("%s must be a number above 0, not '%s'", spec->name, value);
        break;
    case VALUE_INTEGER:
        if (!parse_count(make_string_span(value), &integer) || integer < (size_t)spec->parameter ||
            integer > INT32_MAX)
            return USAGE_ERROR("%s must be an integer of at least %d, not '%s'", spec->name,
                               spec->parameter, value);
        *(int32_t *)destination = (int32_t)integer;
        break;
    case VALUE_QUANTITY:
        return parse_quantity(spec, value, destination);
    case VALUE_CHOICE:
        return parse_choice(spec, value, destination);
    case VALUE_VIEWPOINT:
        job_request->options.seen_from = strcmp(value, "sky") == 0      ? IPIA_SEEN_SKY
                                         : strcmp(value, "around") == 0 ? IPIA_SEEN_AROUND
                                                                        : IPIA_SEEN_AUTO;
        job_request->options.viewpoint = job_request->options.seen_from ? NULL : destination;
        return job_request->options.seen_from ? IPIA_OK : parse_position(spec, value, destination);
    case VALUE_HOLE_SIZE:
        return parse_hole_size(spec, value, destination);
    case VALUE_FLAG:
        *(bool *)destination = true;
        break;
    case VALUE_TOGGLE_BIT:
        *(int32_t *)destination &= ~spec->parameter;
        *(int32_t *)destination |=
            spec->parameter & ~*(const int32_t *)((const char *)&defaults + spec->offset);
        break;
    }
    return IPIA_OK;
}

static ipia_status find_option(const char *name, command action, const option **result)
{
    suggestion hint = {.input = name};
    name = strcmp(name, "-o") == 0 ? "--output" : strcmp(name, "-q") == 0 ? "--quiet" : name;
    for (const option *spec = options; spec < options + OPTION_COUNT; spec++) {
        const bool applies = (spec->command_mask >> action) & 1;
        if (strcmp(name, spec->name) == 0) {
            *result = spec;
            return applies ? IPIA_OK
                           : USAGE_ERROR("%s is not an option of '%s'", name, commands[action]);
        }
        if (applies)
            update_suggestion(&hint, spec->name);
    }
    if (strcmp(name, "--depth") == 0)
        return USAGE_ERROR("unknown option --depth; use --resolution 512 for depth 9");
    return hint.best_match
               ? USAGE_ERROR("unknown option %s; did you mean %s?", name, hint.best_match)
               : USAGE_ERROR("unknown option %s", name);
}

/* Parses the option argv[*i]. Its value follows an = or is the next argument, in which case `*i` is
 * incremented. */
static ipia_status parse_option(int argc, char **argv, int *i, request *job_request)
{
    char *value = strchr(argv[*i], '=');
    if (value)
        *value++ = 0;
    const option *spec = NULL;
    TRY(find_option(argv[*i], job_request->action, &spec));
    if (spec->kind == VALUE_FLAG || spec->kind == VALUE_TOGGLE_BIT)
        return value ? USAGE_ERROR("%s takes no value", spec->name)
                     : set_option(spec, "", job_request);
    if (!value && (*i + 1 == argc || strncmp(argv[*i + 1], "--", 2) == 0))
        return USAGE_ERROR("%s needs a value", argv[*i]);
    return set_option(spec, value ? value : argv[++*i], job_request);
}

static ipia_status find_command(const char *name, command *action)
{
    suggestion hint = {.input = name};
    for (size_t i = 0; i < sizeof commands / sizeof *commands; i++) {
        *action = (command)i;
        if (strcmp(name, commands[i]) == 0)
            return IPIA_OK;
        update_suggestion(&hint, commands[i]);
    }
    return hint.best_match
               ? USAGE_ERROR("unknown command '%s'; did you mean '%s'?", name, hint.best_match)
               : USAGE_ERROR(
                     "unknown command '%s': use reconstruct, curve, compare, info or selftest",
                     name);
}

static ipia_status check_batch(const request *job_request)
{
    if (job_request->options.poses)
        return USAGE_ERROR("--batch and --poses are mutually exclusive: poses merge the inputs");
    for (size_t k = 0; k < job_request->output_count + 2; k++) {
        const char *template = job_request->outputs[k];
        if (template && !strstr(template, NAME_PLACEHOLDER))
            return USAGE_ERROR("%s: with --batch, each output must contain " NAME_PLACEHOLDER,
                               template);
    }
    return IPIA_OK;
}

static ipia_status check_request(request *job_request)
{
    const bool is_fit_command = (FOR_FITS >> job_request->action) & 1,
               reads_inputs = (FOR_ANY_INPUTS >> job_request->action) & 1;
    if (reads_inputs != (job_request->input_count > 0))
        return USAGE_ERROR(reads_inputs ? "'%s' needs an input file"
                                        : "'%s' takes no file arguments",
                           commands[job_request->action]);
    if (is_fit_command && !job_request->output_count)
        return USAGE_ERROR("'%s' needs an output file: add -o FILE", commands[job_request->action]);
    const bool is_compare = job_request->action == COMMAND_COMPARE;
    if (is_compare && job_request->input_count < 2)
        return USAGE_ERROR("'compare' needs a mesh, and then a cloud");
    for (size_t k = 0; is_compare && k < job_request->output_count; k++)
        if (!has_extension(job_request->outputs[k], ".ply"))
            return USAGE_ERROR("%s: 'compare' writes its points as .ply", job_request->outputs[k]);
    if (job_request->batch)
        TRY(check_batch(job_request));
    TRY(check_crop(job_request->options.crop));
    for (size_t k = 0; k < job_request->output_count; k++)
        TRY((job_request->action == COMMAND_CURVE ? check_curves_path
                                                  : check_mesh_path)(job_request->outputs[k]));
    if (job_request->preview && !has_extension(job_request->preview, ".png"))
        return USAGE_ERROR("%s: --preview writes a .png file", job_request->preview);
    if (job_request->preview)
        TRY(check_mesh_path(job_request->preview));
    job_request->options.dimensions = job_request->action == COMMAND_CURVE ? 2 : 3;
    column_roles roles;
    if (job_request->options.columns)
        TRY(parse_columns(&job_request->options, &roles));
    class_set classes;
    TRY(parse_classes(job_request->options.classes, &classes));
    ipia_options validated_options;
    return load_options(&job_request->options, &validated_options);
}

ipia_status parse_arguments(int argc, char **argv, request *job_request)
{
    *job_request =
        (request){.inputs = (const char *const *)argv, .options = ipia_default_options()};
    for (int i = 1; i < argc && strcmp(argv[i], "--") != 0; i++) {
        const bool is_help = strcmp(argv[i], "--help") == 0 || strcmp(argv[i], "-h") == 0;
        job_request->action = is_help ? COMMAND_HELP : COMMAND_VERSION;
        if (is_help || strcmp(argv[i], "--version") == 0)
            return IPIA_OK;
    }
    if (argc < 2)
        return USAGE_ERROR("give a command: reconstruct, curve, compare, info or selftest");
    TRY(find_command(argv[1], &job_request->action));
    if (job_request->action >= COMMAND_HELP)
        return IPIA_OK;
    static char standard_input[] = "/dev/stdin";
    bool options_ended = false;
    for (int i = 2; i < argc; i++) {
        if (!options_ended && strcmp(argv[i], "--") == 0)
            options_ended = true;
        else if (!options_ended && argv[i][0] == '-' && argv[i][1])
            TRY(parse_option(argc, argv, &i, job_request));
        else
            argv[job_request->input_count++] =
                !options_ended && strcmp(argv[i], "-") == 0 ? standard_input : argv[i];
    }
    job_request->outputs[job_request->output_count] = job_request->preview;
    job_request->outputs[job_request->output_count + 1] = job_request->report;
    return check_request(job_request);
}

#include "host/cli/terminal.h"

#include "host/base/system_limits.h"

#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* The minimum time between progress updates. */
constexpr double BAR_INTERVAL_SECONDS = 0.1;
constexpr double LOG_INTERVAL_SECONDS = 10.0; /* if stderr is not a terminal */
enum { BAR_WIDTH = 30 };

/* The text that progress lines show for each stage name of the progress callback. */
static const struct {
    const char *name, *description;
} stage_descriptions[] = {
    {"read", "reading the input"},
    {"prepare", "filtering the points"},
    {"sort", "sorting the points"},
    {"survey", "estimating spacing, noise and viewpoints"},
    {"merge", "merging the points into samples"},
    {"normals", "estimating and orienting normals"},
    {"refine", "refining the grid"},
    {"solve", "solving for the spline"},
    {"channels", "fitting colours and coverage"},
    {"cubes", "extracting the surface"},
    {"parts", "trimming the surface"},
    {"creases", "sharpening creases and smoothing slivers"},
    {"vertices", "computing vertex attributes"},
    {"crop", "cropping the mesh"},
    {"measure", "measuring the mesh"},
    {"simplify", "simplifying the mesh"},
    {"carry", "transferring point attributes"},
    {"texture", "baking the texture"},
    {"write", "writing the output"},
};

/* Returns `name` itself if it has no description. */
static const char *get_stage_description(const char *name)
{
    for (size_t i = 0; i < sizeof stage_descriptions / sizeof *stage_descriptions; i++)
        if (strcmp(name, stage_descriptions[i].name) == 0)
            return stage_descriptions[i].description;
    return name;
}

void clear_progress(terminal *console)
{
    if (console->is_bar_visible)
        fputs("\r\033[K", stderr);
    console->is_bar_visible = false;
}

PRINTF_LIKE(3) static void format_line(char *line, size_t size, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    format_message(line, size, format, arguments);
    va_end(arguments);
}

void print_line(terminal *console, const char *format, ...)
{
    char message[2048], line[sizeof message];
    va_list arguments;
    va_start(arguments, format);
    format_message(message, sizeof message, format, arguments);
    va_end(arguments);
    clear_progress(console);
    if (console->input_name)
        format_line(line, sizeof line, "%s: %s", console->input_name, message);
    fprintf(stderr, "ipia: %s\n", console->input_name ? line : message);
}

static int draw_progress(void *user, const char *stage, double fraction)
{
    terminal *console = user;
    if (!console->shows_progress ||
        get_monotonic_seconds() - console->last_update_time <
            (console->is_tty ? BAR_INTERVAL_SECONDS : LOG_INTERVAL_SECONDS))
        return 0;
    console->last_update_time = get_monotonic_seconds();
    const char *description = get_stage_description(stage);
    if (!console->is_tty) {
        fprintf(stderr, "ipia: %s (%.0f%%)\n", description, 100 * fraction);
        return 0;
    }
    const int filled_width = (int)(fraction * BAR_WIDTH);
    fprintf(stderr, "\r[%.*s%*s] %3.0f%% %s\033[K", filled_width, "##############################",
            BAR_WIDTH - filled_width, "", 100 * fraction, description);
    console->is_bar_visible = true;
    return 0;
}

static void show_message(void *user, int level, const char *message)
{
    terminal *console = user;
    append_json_element(&console->messages, create_json_string(message));
    if (console->quiet && level == IPIA_LOG_NOTE)
        return;
    print_line(console, "%s: %s", level == IPIA_LOG_NOTE ? "note" : "warning", message);
}

void attach_terminal(terminal *console, bool quiet, ipia_options *options)
{
    *console = (terminal){.quiet = quiet,
                          .shows_progress = !quiet,
                          .is_tty = isatty(STDERR_FILENO),
                          .messages = json_array()};
    console->last_update_time = console->is_tty ? 0 : get_monotonic_seconds();
    options->progress = draw_progress;
    options->log = show_message;
    options->user = console;
}

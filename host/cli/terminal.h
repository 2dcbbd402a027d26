/* Progress and messages, on standard error. */
#ifndef IPIA_HOST_CLI_TERMINAL_H
#define IPIA_HOST_CLI_TERMINAL_H

#include "host/base/json.h"

typedef struct terminal {
    bool quiet, shows_progress, is_tty, is_bar_visible;
    double last_update_time;
    const char *input_name; /* the prefix of each line in a batch; otherwise null */
    json_t *messages;       /* an array of strings, for the report. The owner calls json_decref() */
} terminal;

/* Initializes `console`, and sets the progress and log callbacks of `options`. Progress is a bar if
 * stderr is a terminal, and otherwise a line every 10 seconds. */
void attach_terminal(terminal *console, bool quiet, ipia_options *options);

/* Prints one line, prefixed with the program's name. */
void print_line(terminal *console, const char *format, ...) PRINTF_LIKE(2);

void clear_progress(terminal *console);

#endif

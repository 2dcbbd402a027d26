#include "host/base/status.h"

#include "host/base/text.h"

#include <string.h>

static _Thread_local char last_error[2048];

void set_error(const char *format, ...)
{
    char message[sizeof last_error] = "";
    va_list arguments;
    va_start(arguments, format);
    format_message(message, sizeof message, format, arguments);
    va_end(arguments);
    memcpy(last_error, message, sizeof message);
}

const char *ipia_last_error(void)
{
    return last_error;
}

const char *ipia_version(void)
{
    return IPIA_VERSION;
}

#include "host/io/text/cells.h"

static bool is_padding(char c, char separator)
{
    return is_blank(c) && (c != separator || c == ' ');
}

static span strip_padding(span cell)
{
    for (;;) {
        cell = trim_blanks(cell);
        const span last_two = {span_size(cell) >= 2 ? cell.end - 2 : cell.end, cell.end};
        if (starts_with(cell, "\xC2\xA0")) /* a no-break space */
            cell.begin += 2;
        else if (starts_with(last_two, "\xC2\xA0"))
            cell.end -= 2;
        else if (span_size(cell) >= 2 && *cell.begin == '"' && cell.end[-1] == '"')
            cell = (span){cell.begin + 1, cell.end - 1};
        else
            return cell;
    }
}

bool consume_cell(span *line, char separator, span *cell)
{
    const char *cursor = line->begin;
    while (cursor < line->end && is_padding(*cursor, separator))
        cursor++;
    if (cursor == line->end || (*cursor == '#' && separator == ' '))
        return false;
    const char *start = cursor;
    for (bool quoted = false; cursor < line->end; cursor++) {
        quoted ^= *cursor == '"' && *start == '"';
        if (!quoted && (separator == ' ' ? is_blank(*cursor) : *cursor == separator))
            break;
    }
    *cell = strip_padding((span){start, cursor});
    line->begin = cursor + (cursor < line->end);
    return true;
}

bool is_empty_or_comment(span line, char separator)
{
    while (line.begin < line.end &&
           (is_blank(*line.begin) || *line.begin == separator || *line.begin == '"'))
        line.begin++;
    return line.begin == line.end || (*line.begin == '#' && !starts_with(line, "#N/A")) ||
           starts_with(line, "//") || *line.begin == '%';
}

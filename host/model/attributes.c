#include "host/model/attributes.h"

#include "kernels/common/sampling/import.h"

#include <math.h>
#include <string.h>

static char fold_name_character(char c)
{
    return (char)(c == ' ' ? '_' : c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c);
}

static bool matches_attribute_name(const char *stored_name, const char *name, size_t length)
{
    size_t k = 0;
    while (k < length && stored_name[k] &&
           fold_name_character(stored_name[k]) == fold_name_character(name[k]))
        k++;
    return k == length && !stored_name[k];
}

int find_attribute(const attribute_list *list, const char *name, size_t length)
{
    for (uint32_t k = 0; k < list->count; k++)
        if (matches_attribute_name(list->names[k], name, length))
            return (int)k;
    return -1;
}

/* Whether `name` can be written unescaped in both a PLY header and JSON. */
static bool is_valid_attribute_name(const char *name)
{
    const size_t length = strnlen(name, MAX_ATTRIBUTE_NAME_BYTES);
    bool is_valid = length > 0 && length < MAX_ATTRIBUTE_NAME_BYTES;
    for (size_t k = 0; k < length; k++)
        is_valid &= name[k] > ' ' && name[k] <= '~' && name[k] != '"' && name[k] != '\\';
    return is_valid && !strstr(name, "end_header");
}

bool is_valid_attribute_list(const attribute_list *list)
{
    bool is_valid = list->count <= MAX_ATTRIBUTES && list->numeric_count <= list->count;
    for (uint32_t k = 0; is_valid && k < list->count; k++)
        is_valid = is_valid_attribute_name(list->names[k]);
    return is_valid;
}

static ipia_status add_attribute_name(const char *name, size_t length, attribute_list *list)
{
    static const char *const reserved_names[] = {"x",  "y",   "z",     "nx",   "ny",
                                                 "nz", "red", "green", "blue", "confidence"};
    if (list->count == MAX_ATTRIBUTES)
        return FAIL(IPIA_ERROR_ARGUMENT, "at most %d fields can be carried", MAX_ATTRIBUTES);
    char *stored_name = list->names[list->count];
    for (size_t k = 0; k < length && k < MAX_ATTRIBUTE_NAME_BYTES; k++)
        stored_name[k] = (char)(name[k] == ' ' ? '_' : name[k]);
    if (!is_valid_attribute_name(stored_name))
        return FAIL(
            IPIA_ERROR_ARGUMENT,
            "'%.*s' is no name to carry: a field name has 1 to %d ASCII characters, and no quotes",
            (int)fmin((double)length, MAX_ATTRIBUTE_NAME_BYTES), name,
            MAX_ATTRIBUTE_NAME_BYTES - 1);
    if (find_attribute(list, name, length) >= 0)
        return FAIL(IPIA_ERROR_ARGUMENT, "the field '%s' is carried twice", stored_name);
    for (size_t k = 0; k < sizeof reserved_names / sizeof *reserved_names; k++)
        if (matches_attribute_name(reserved_names[k], name, length))
            return FAIL(IPIA_ERROR_ARGUMENT,
                        "'%s' cannot be carried, since a mesh has a property of that name",
                        stored_name);
    list->count++;
    return IPIA_OK;
}

static ipia_status add_attribute_names(const char *names, attribute_list *list)
{
    while (names) {
        names += strspn(names, " ");
        const size_t length = strcspn(names, ",");
        TRY(add_attribute_name(names, length, list));
        names = names[length] ? names + length + 1 : NULL;
    }
    return IPIA_OK;
}

ipia_status parse_attribute_list(const ipia_options *options, attribute_list *list)
{
    *list = (attribute_list){0};
    TRY(add_attribute_names(options->carry, list));
    list->numeric_count = list->count;
    return add_attribute_names(options->carry_labels, list);
}

ipia_status check_labels(const attribute_list *list, const double *values, size_t row_count)
{
    for (uint32_t k = list->numeric_count; k < list->count; k++) {
        for (size_t i = 0; i < row_count; i++) {
            const double label = values[i * list->count + k];
            if (!is_valid_label(label))
                return FAIL(IPIA_ERROR_DATA,
                            "a point's %s is %.10g, and a label is a whole number below 2^31: "
                            "carry it as a number",
                            list->names[k], label);
        }
    }
    return IPIA_OK;
}

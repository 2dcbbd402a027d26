#include "host/io/text/column_roles.h"

#include "host/model/attributes.h"
#include "host/model/options.h"

#include <stdlib.h>
#include <string.h>

/* The accepted names of each role, enclosed in spaces. */
static const char *const role_names[ROLE_COUNT] = {
    " x px posx positionx xcoord coordx xcoordinate coordinatex pointx points0 ",
    " y py posy positiony ycoord coordy ycoordinate coordinatey pointy points1 ",
    " z pz posz positionz zcoord coordz zcoordinate coordinatez pointz points2 ",
    " nx normalx normx xnormal normalsx normals0 scalarnx ",
    " ny normaly normy ynormal normalsy normals1 scalarny ",
    " nz normalz normz znormal normalsz normals2 scalarnz ",
    " r red rf diffusered colorr colourr ",
    " g green gf diffusegreen colorg colourg ",
    " b blue bf diffuseblue colorb colourb ",
    " rgb rgba ",
    "",
    "",
    "",
    "",
    "",
    "",
    "",
    "",
    " view scalarview ",
    " time timestamp gpstime scalartime scalargpstime ",
};
static const char *const survey_names[3] = {
    " e east easting eastings rechtswert ost ", " n north northing northings hochwert nord ",
    " h height elev elevation alt altitude level rl hhe hoehe orthoheight orthometricheight "
    "ellipsoidheight ellipsoidalheight "};

static span strip_unit_suffix(span name)
{
    static const char *const units[] = {"m", "mm", "cm", "ft", "usft", "feet", "meters", "metres"};
    const char *start = name.end;
    while (start > name.begin && start[-1] != '_' && start[-1] != ' ')
        start--;
    for (size_t k = 0; start > name.begin && k < sizeof units / sizeof *units; k++)
        if (equals_ignore_case((span){start, name.end}, units[k]))
            return (span){name.begin, start - 1};
    return name;
}

size_t make_lookup_key(span name, char key[MAX_KEY_BYTES])
{
    memset(key, 0, MAX_KEY_BYTES);
    *key = ' ';
    name = strip_unit_suffix(name);
    size_t length = 1;
    for (; name.begin < name.end && *name.begin != '(' && *name.begin != '['; name.begin++) {
        const char c = (char)(*name.begin >= 'A' && *name.begin <= 'Z' ? *name.begin - 'A' + 'a'
                                                                       : *name.begin);
        if (length + 2 == MAX_KEY_BYTES || ((c & 0x80) && length == 1))
            return 1;
        if ((c >= 'a' && c <= 'z') || (c >= '0' && c <= '9'))
            key[length++] = c;
    }
    key[length] = ' ';
    return length;
}

static role look_up_role(span name, const char *const *table, int count)
{
    char key[MAX_KEY_BYTES];
    const size_t length = make_lookup_key(name, key);
    static const char *const grid_prefixes[] = {"grid", "local", "map",
                                                "utm"}; /* as in "Grid Northing" */
    for (size_t k = 0; table == survey_names && k < sizeof grid_prefixes / sizeof *grid_prefixes;
         k++) {
        const size_t size = strlen(grid_prefixes[k]);
        if (length > size + 1 && strncmp(key + 1, grid_prefixes[k], size) == 0)
            memmove(key + 1, key + 1 + size, sizeof key - 1 - size);
    }
    if (length == 1)
        return ROLE_NONE;
    for (int column_role = 0; column_role < count; column_role++)
        if (strstr(table[column_role], key))
            return (role)column_role;
    return ROLE_NONE;
}

role find_role(span name)
{
    return look_up_role(name, role_names, ROLE_COUNT);
}

role find_survey_role(span name)
{
    return look_up_role(name, survey_names, 3);
}

role find_trajectory_role(span name)
{
    static const char time_names[] =
        " t ts sec secs seconds stamp sow tow gpssow gpstow gpsseconds gpssec "
        "timesec times timeofweek secondsofweek weektime utctime unixtime zeit ";
    static const char *const table[ROLE_COUNT] = {
        [ROLE_X] = " tx x0 xm ",
        [ROLE_Y] = " ty y0 ym ",
        [ROLE_Z] = " tz z0 zm u up hell hmsl ",
        [ROLE_ROTATION] = " roll pitch yaw heading azimuth omega phi kappa qx qy qz qw ",
        [ROLE_KEY] = " key id index no nr number station scan setup frame camera image ",
        [ROLE_TIME] = time_names};
    char key[MAX_KEY_BYTES];
    const size_t length = make_lookup_key(name, key);
    for (int column_role = 0; length > 1 && column_role < ROLE_COUNT; column_role++)
        if (table[column_role] && strstr(table[column_role], key))
            return (role)column_role;
    /* Robotics logs use field paths, such as field.pose.position.x or p_RS_R_x. */
    const char last = key[length - 1];
    if (last >= 'x' && (strstr(key, "position") || strstr(key, "translation") ||
                        strstr(key, "location") || starts_with(name, "p_")))
        return (role)(last - 'x');
    return ROLE_NONE;
}

static size_t count_role(const column_roles *roles, int target_role)
{
    size_t count = 0;
    for (size_t i = 0; i < roles->count; i++)
        count += roles->by_column[i] == target_role;
    return count;
}

bool has_role(const column_roles *roles, role target_role)
{
    return count_role(roles, (int)target_role) > 0;
}

ipia_status add_role(column_roles *roles, role column_role)
{
    if (roles->count == MAX_COLUMNS)
        return FAIL(IPIA_ERROR_LIMIT, "a point has more than %d values", MAX_COLUMNS);
    roles->by_column[roles->count++] = (uint8_t)column_role;
    return IPIA_OK;
}

static void drop_roles(column_roles *roles, int first_role, int end_role)
{
    for (size_t i = 0; i < roles->count; i++)
        if (roles->by_column[i] >= first_role && roles->by_column[i] < end_role)
            roles->by_column[i] = ROLE_NONE;
}

static bool has_each_role_once(const column_roles *roles, int first_role, int count)
{
    bool is_unique = true;
    for (int k = 0; k < count; k++)
        is_unique &= count_role(roles, first_role + k) == 1;
    return is_unique;
}

/* Drops a normal or a color that lacks a component. A single component gives no warning, because it
 * usually means something else, such as r for a radius. */
static void drop_incomplete_roles(column_roles *roles, int first_role, int count,
                                  const char *attribute_name, const ipia_options *options)
{
    const bool complete = has_each_role_once(roles, first_role, count);
    const size_t component_count = count_role(roles, first_role) +
                                   count_role(roles, first_role + 1) +
                                   count_role(roles, first_role + 2);
    if (!complete && component_count > 1)
        log_message(options, IPIA_LOG_WARNING,
                    "ignored the %s: a component is missing or named twice", attribute_name);
    drop_roles(roles, complete ? first_role + count : first_role, first_role + 3);
}

ipia_status finalize_roles(column_roles *roles, const ipia_options *options)
{
    const int dimensions = get_input_dimensions(options);
    for (int axis = 0; axis < dimensions; axis++)
        if (!has_each_role_once(roles, axis, 1))
            return FAIL(IPIA_ERROR_FORMAT, "the points have %s %c coordinate",
                        has_role(roles, (role)axis) ? "more than one" : "no", "xyz"[axis]);
    drop_roles(roles, ROLE_X + dimensions, ROLE_NX);
    drop_incomplete_roles(roles, ROLE_NX, dimensions, "normals", options);
    drop_incomplete_roles(roles, ROLE_RED, 3, "colours", options);
    if (has_role(roles, ROLE_RED) || !has_each_role_once(roles, ROLE_PACKED_COLOR, 1))
        drop_roles(roles, ROLE_PACKED_COLOR, ROLE_PACKED_COLOR + 1);
    uint8_t *key =
        memchr(roles->by_column, has_role(roles, ROLE_KEY) ? ROLE_KEY : ROLE_TIME, roles->count);
    drop_roles(roles, ROLE_KEY, ROLE_TIME + 1);
    if (key && options->sensors)
        *key = ROLE_KEY;
    return IPIA_OK;
}

static ipia_status parse_role_list(const char *list, int dimensions, const attribute_list *carried,
                                   column_roles *roles)
{
    roles->count = 0;
    for (list += strspn(list, ", "); *list; list += strspn(list, ", ")) {
        const span name = {list, list + strcspn(list, ", ")};
        const role column_role = find_role(name);
        if (column_role == ROLE_NONE && !equals_ignore_case(name, "_") &&
            !equals_ignore_case(name, "i") && !equals_ignore_case(name, "intensity") &&
            find_attribute(carried, name.begin, span_size(name)) < 0)
            return FAIL(IPIA_ERROR_ARGUMENT,
                        "'%.*s' is not a column name: use x, y, z, nx, ny, nz, r, g, b, view, "
                        "time, a name in --carry or --carry-labels, or _ to skip the column",
                        SPAN_PRINTF_ARGS(name));
        TRY(add_role(roles, column_role == ROLE_TIME ? ROLE_KEY : column_role));
        list = name.end;
    }
    const column_roles parsed_roles = *roles;
    const ipia_options silent_options = {.dimensions = dimensions, .sensors = ""};
    if (finalize_roles(roles, &silent_options) != IPIA_OK ||
        memcmp(parsed_roles.by_column, roles->by_column, parsed_roles.count) != 0)
        return FAIL(IPIA_ERROR_ARGUMENT, "the columns must name each coordinate once, and all of a "
                                         "normal or a colour or none of it");
    return IPIA_OK;
}

ipia_status parse_roles(const char *list, int dimensions, column_roles *roles)
{
    return parse_role_list(list, dimensions, &(attribute_list){0}, roles);
}

ipia_status parse_columns(const ipia_options *options, column_roles *roles)
{
    attribute_list carried;
    TRY(parse_attribute_list(options, &carried));
    return parse_role_list(options->columns, get_input_dimensions(options), &carried, roles);
}

double compute_color_scale(double max_value, size_t over_255_count, size_t count)
{
    return max_value <= 1 ? 255 : 20 * over_255_count <= count ? 1 : 1.0 / 257;
}

ipia_status parse_classes(const char *list, class_set *classes)
{
    enum { LOW_NOISE = 7, HIGH_NOISE = 18 };
    for (int k = 0; k < 256; k++)
        classes->contains[k] = !list && k != LOW_NOISE && k != HIGH_NOISE;
    for (const char *cursor = list; cursor;) {
        char *end = NULL;
        const long first = strtol(cursor, &end, 10);
        const long last = end > cursor && *end == '-' ? strtol(end + 1, &end, 10) : first;
        if (end == cursor || end[-1] == '-' || first < 0 || last < first || last > 255 ||
            (*end && *end != ','))
            return FAIL(IPIA_ERROR_ARGUMENT,
                        "the classes are numbers from 0 to 255, such as 2 or 2,6,9-11, not '%.40s'",
                        list);
        for (long k = first; k <= last; k++)
            classes->contains[k] = true;
        cursor = *end ? end + 1 : NULL;
    }
    return IPIA_OK;
}

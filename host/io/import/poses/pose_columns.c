#include "host/io/import/poses/pose_columns.h"

constexpr uint32_t POSITION_BITS = 1U << POSE_X | 1U << POSE_Y | 1U << POSE_Z;
constexpr uint32_t QUATERNION_BITS = 0xFU << POSE_QUATERNION;
constexpr uint32_t ROTATION_BITS = 0x777;

static void append_field(pose_layout *layout, int field)
{
    layout->fields[layout->column_count++] = (pose_field)field;
    layout->present |= 1U << field;
}

/* `key` is `name` in normalized form, with its last character at length - 1. Returns 0 to 3 for w,
 * x, y and z, or -1. */
static int find_quaternion_component(span name, const char *key, size_t length)
{
    static const char *const symbols[] = {" w qw qr qs q0 rw ow ", " qx qi q1 rx ox ",
                                          " qy qj q2 ry oy ", " qz qk q3 rz oz "};
    for (int component = 0; component < 4; component++)
        if (strstr(symbols[component], key))
            return component;
    const bool is_rotation = starts_with(name, "q_") || strstr(key, "quat") ||
                             strstr(key, "orient") || strstr(key, "rot");
    const char last = key[length - 1];
    return is_rotation && last >= 'w' && last <= 'z' ? last - 'w' : -1;
}

/* Returns the row-major index for a name such as r11, m_0_3 or T[2][1], whose indices start at
 * `base`. Returns -1 for any other name. */
static int find_matrix_entry(span name, int base)
{
    int entry = 0, digit_count = 0;
    for (const char *c = name.begin; c < name.end; c++) {
        if (*c < '0' || *c > '9')
            continue;
        if (c == name.begin || *c - '0' < base || *c - '0' > base + 3 || ++digit_count > 2)
            return -1;
        entry = 4 * entry + *c - '0' - base;
    }
    return digit_count == 2 ? entry : -1;
}

static int classify_name(span name, int matrix_base)
{
    char key[MAX_KEY_BYTES];
    const size_t length = make_lookup_key(name, key);
    if (length == 1 || strstr(key, "covariance"))
        return POSE_IGNORED;
    const int component = find_quaternion_component(name, key, length);
    if (component >= 0)
        return POSE_QUATERNION + component;
    const int entry = find_matrix_entry(name, matrix_base);
    if (entry >= 0)
        return entry;
    if (strstr(" nsec nsecs nanosec nanosecs nanoseconds ", key))
        return POSE_NANOSECONDS;
    if (strstr(key, "stamp"))
        return POSE_TIME;
    if (strstr(" file filename name path frameid frameindex scanid ", key))
        return POSE_FRAME;
    role column_role = find_trajectory_role(name);
    column_role = column_role == ROLE_NONE ? find_role(name) : column_role;
    column_role = column_role == ROLE_NONE ? find_survey_role(name) : column_role;
    return column_role <= ROLE_Z          ? 4 * (int)column_role + POSE_X
           : column_role == ROLE_TIME     ? POSE_TIME
           : column_role == ROLE_KEY      ? POSE_FRAME
           : column_role == ROLE_ROTATION ? POSE_ANGLE
                                          : POSE_IGNORED;
}

static void replace_field(pose_layout *layout, int old_field, int new_field)
{
    for (size_t k = 0; k < layout->column_count; k++)
        if (layout->fields[k] == old_field)
            layout->fields[k] = (pose_field)new_field;
}

static void parse_names(span line, char separator, pose_layout *layout)
{
    span name;
    bool is_derived = false;
    int matrix_base = 1;
    for (span remaining = line; consume_column_name(&remaining, separator, &name, &is_derived);)
        matrix_base &= find_matrix_entry(name, 0) != 0;
    layout->column_count = layout->present = 0;
    while (layout->column_count < MAX_COLUMNS &&
           consume_column_name(&line, separator, &name, &is_derived)) {
        int field = classify_name(name, matrix_base);
        if (field == POSE_TIME) { /* rostopic lists the message's stamp after the time of receipt */
            replace_field(layout, POSE_TIME, POSE_IGNORED);
        } else if (has_pose_field(layout, field)) {
            /* In `x y z w x y z`, the second x, y and z are the quaternion's. */
            const int component = POSE_QUATERNION + 1 + field / 4;
            const bool is_component = span_size(name) == 1 && (POSITION_BITS >> field & 1) &&
                                      !has_pose_field(layout, component);
            field = is_component ? component : POSE_IGNORED;
        }
        append_field(layout, field);
    }
}

static bool has_fields(const pose_layout *layout, uint32_t bits)
{
    return (layout->present & bits) == bits;
}

/* A header in prose has extra words, and one without a name for the row labels has too few. If the
 * recognized names can only be those of the last columns, assigns them to those columns. */
static bool align_names(pose_layout *layout, size_t cell_count)
{
    pose_field known[POSE_FIELD_COUNT];
    size_t known_count = 0;
    for (size_t k = 0; k < layout->column_count; k++)
        if (layout->fields[k] < POSE_ANGLE)
            known[known_count++] = layout->fields[k];
    const bool names_only_quaternion = known_count == 4 && cell_count == 8;
    if (!names_only_quaternion && known_count != cell_count && known_count + 1 != cell_count)
        return false;
    layout->column_count = 0;
    if (known_count < cell_count)
        append_field(layout, has_pose_field(layout, POSE_TIME) ? POSE_IGNORED : POSE_TIME);
    for (int axis = 0; names_only_quaternion && axis < 3; axis++)
        append_field(layout, 4 * axis + POSE_X);
    for (size_t k = 0; k < known_count; k++)
        append_field(layout, known[k]);
    return true;
}

static bool has_rotation_fields(const pose_layout *layout)
{
    return has_fields(layout, QUATERNION_BITS) || has_fields(layout, ROTATION_BITS);
}

/* Returns whether `line` names a complete pose, and matches the table's column count. */
static bool try_pose_header(span line, const text_table *table, pose_layout *layout)
{
    const char table_separator = table->format.syntax.separator;
    const size_t cell_count = table->typical_shape.cell_count;
    for (const char *separator = (char[]){table_separator, ' ', ',', 0}; *separator; separator++) {
        parse_names(line, *separator, layout);
        if (!has_rotation_fields(layout))
            continue;
        if (!has_fields(layout, QUATERNION_BITS))
            layout->present &= ~QUATERNION_BITS; /* such as a weight `w` beside a matrix */
        if (has_fields(layout, POSITION_BITS) &&
            (layout->column_count == cell_count ||
             (layout->column_count > cell_count && *separator == table_separator &&
              table_separator != ' ' && table_separator != '\t' &&
              layout->fields[0] != POSE_IGNORED))) /* the last columns are empty */
            return true;
        return align_names(layout, cell_count) && has_fields(layout, POSITION_BITS);
    }
    parse_names(line, table_separator, layout);
    return false;
}

static void set_default_layout(row_shape shape, pose_layout *layout)
{
    layout->column_count = layout->present = 0;
    const size_t count = shape.number_count;
    const bool has_quaternion =
        count == 8 || count == 9 || (count == 7 && shape.first_number_column > 0);
    const size_t pose_size = has_quaternion ? 7 : count / 4 * 4;
    const size_t prefix_size = count - pose_size; /* a time, after a row number */
    if (!has_quaternion && count != 4 && (count < 12 || count > 18 || prefix_size > 2))
        return;
    if (shape.first_number_column + count > MAX_COLUMNS)
        return;
    for (size_t k = 0; k < shape.first_number_column; k++)
        append_field(layout, k == 0 ? POSE_FRAME : POSE_IGNORED);
    for (size_t k = 0; k < prefix_size; k++)
        append_field(layout, k + 1 == prefix_size ? POSE_TIME : POSE_IGNORED);
    for (int k = 0; k < (int)pose_size; k++)
        append_field(layout, !has_quaternion ? k
                             : k < 3         ? 4 * k + POSE_X
                                             : POSE_QUATERNION + (k - 2) % 4);
}

/* Whether the recognized names in `named` are in the same columns as in `expected`. */
static bool agrees_with_layout(const pose_layout *named, const pose_layout *expected)
{
    bool agrees = expected->column_count > 0;
    for (size_t k = 0; k < named->column_count && k < expected->column_count; k++)
        agrees &= named->fields[k] == expected->fields[k] ||
                  (named->fields[k] >= POSE_TIME && named->fields[k] != POSE_ANGLE);
    return agrees;
}

ipia_status find_pose_layout(span file, const text_table *table, pose_layout *layout)
{
    span header = {}, ambiguous_line = {};
    set_default_layout(table->typical_shape, layout);
    for (span remaining = {file.begin, table->rows.begin}; remaining.begin < remaining.end;) {
        const span line = strip_comment_prefix(consume_line(&remaining));
        pose_layout candidate = {.is_named = true};
        if (try_pose_header(line, table, &candidate)) {
            header = line;
            *layout = candidate;
        } else if (table->typical_shape.number_count > 4 &&
                   (has_rotation_fields(&candidate) ||
                    (candidate.column_count == table->typical_shape.cell_count &&
                     count_bits(candidate.present & (POSITION_BITS | QUATERNION_BITS)) >= 3 &&
                     !agrees_with_layout(&candidate, layout)))) {
            ambiguous_line = line;
        }
    }
    if (header.begin || !ambiguous_line.begin)
        return IPIA_OK;
    return FAIL(IPIA_ERROR_FORMAT,
                "line %zu, '%.*s', does not name a pose in %zu columns: --poses needs x, y and z, "
                "and either qx, qy, qz and qw or r11 to r33. Convert any Euler angles",
                get_line_number(file, ambiguous_line.begin), SPAN_PRINTF_ARGS(ambiguous_line),
                table->typical_shape.cell_count);
}

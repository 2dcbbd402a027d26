/* Reads headerless float records that begin with x, y and z: 4 floats for KITTI, 5 for nuScenes and
 * 6 for PoissonRecon. The file name suggests the record width, and the periodicity of the values
 * determines it. */
#include "host/io/readers/formats.h"
#include "host/io/readers/records.h"
#include "host/model/options.h"

enum {
    /* The range of the record width, in floats. */
    MIN_WIDTH = 3,
    MAX_WIDTH = 16,
    WINDOW_COUNT = 256, /* evenly spaced in the file */
    WINDOW_FLOATS = 96,
    MIN_PROBE_FLOATS = 2048 /* fewer floats show no reliable period */
};
/* The maximum ratio of the difference at the best lag to that at lags which are not multiples of
 * the width. */
constexpr double MAX_DIFFERENCE_RATIO = 0.93;

static double load_float(span file, size_t index)
{
    return load_scalar(file.begin + index * sizeof(float), (scalar_type){'F', 4}, false);
}

/* Computes the average magnitude difference function (AMDF), unnormalized: the summed difference
 * between floats that are `lag` apart. Values are compressed logarithmically, so that one column of
 * large values does not dominate. */
static void compute_lag_differences(span file, double differences[MAX_WIDTH + 1])
{
    const size_t count = span_size(file) / sizeof(float);
    for (size_t window_index = 0; window_index < WINDOW_COUNT; window_index++) {
        const size_t first = window_index * (count - WINDOW_FLOATS - MAX_WIDTH) / WINDOW_COUNT;
        double window[WINDOW_FLOATS + MAX_WIDTH];
        for (size_t i = 0; i < WINDOW_FLOATS + MAX_WIDTH; i++) {
            const double value = load_float(file, first + i);
            window[i] = isfinite(value) ? copysign(log1p(fabs(value)), value) : 0;
        }
        for (size_t lag = MIN_WIDTH; lag <= MAX_WIDTH; lag++)
            for (size_t i = 0; i < WINDOW_FLOATS; i++)
                differences[lag] += fabs(window[i] - window[i + lag]);
    }
}

/* Returns the record width, or 0 if no lag is distinct. The AMDF is lowest at multiples of the
 * width. */
static size_t detect_record_width(span file, size_t expected_width)
{
    double differences[MAX_WIDTH + 1] = {0};
    compute_lag_differences(file, differences);
    size_t best_lag = MIN_WIDTH;
    for (size_t lag = MIN_WIDTH; lag <= MAX_WIDTH; lag++)
        best_lag = differences[lag] < differences[best_lag] ? lag : best_lag;
    for (size_t k = MIN_WIDTH - 1; k <= best_lag; k++) {
        const size_t width = k < MIN_WIDTH ? expected_width : k;
        double other_minimum = INFINITY;
        for (size_t lag = MIN_WIDTH; lag <= MAX_WIDTH; lag++)
            other_minimum = lag % width ? fmin(differences[lag], other_minimum) : other_minimum;
        if (best_lag % width == 0 && differences[best_lag] < MAX_DIFFERENCE_RATIO * other_minimum &&
            2 * differences[width] < differences[best_lag] + other_minimum)
            return width;
    }
    return 0;
}

/* Checks that the values are plausible coordinates, since other formats use .bin too: none exceeds
 * `max_coordinate`, and few are nonzero but tiny. */
static bool has_plausible_positions(span file, size_t width, double max_coordinate)
{
    const size_t count = span_size(file) / sizeof(float) / width;
    size_t tiny_count = 0;
    for (size_t k = 0; count > 0 && k < 3 * WINDOW_COUNT; k++) {
        const double value = fabs(load_float(file, k / 3 * count / WINDOW_COUNT * width + k % 3));
        if (value > max_coordinate && isfinite(value))
            return false;
        tiny_count += value != 0 && value < 1e-20;
    }
    return tiny_count < WINDOW_COUNT / 8;
}

static ipia_status read_floats(span file, size_t width, bool has_normals, import_session *session)
{
    const size_t stride = width * sizeof(float);
    if (span_size(file) % stride != 0)
        return FAIL(IPIA_ERROR_FORMAT, "is cut off: it has %zu bytes, and %zu for each point",
                    span_size(file), stride);
    record_layout layout = {.big_endian = false};
    for (size_t k = 0; k < (has_normals ? 6U : 3U); k++)
        layout.fields[k] = (record_field){file.begin + k * sizeof(float), stride, {'F', 4}};
    static const char *const names[] = {"x", "y", "z", "intensity", "ring"};
    for (size_t k = 0; k < width && width <= 5; k++) {
        const int attribute_index = register_field(session, make_string_span(names[k]));
        if (attribute_index >= 0)
            layout.fields[FIRST_ATTRIBUTE_FIELD + attribute_index] =
                (record_field){file.begin + k * sizeof(float), stride, {'F', 4}};
    }
    return read_records(&layout, span_size(file) / stride, session);
}

ipia_status read_lidar_sweep(span file, size_t expected_width, import_session *session)
{
    static const double origin[3] = {0, 0, 0};
    const size_t width = span_size(file) < MIN_PROBE_FLOATS * sizeof(float)
                             ? expected_width
                             : detect_record_width(file, expected_width);
    if (!has_plausible_positions(file, width ? width : expected_width, 1e5))
        return FAIL(IPIA_ERROR_FORMAT,
                    "is named as a KITTI sweep, but does not hold floats of x, y, z and intensity");
    if (!width)
        return FAIL(IPIA_ERROR_FORMAT, "has no header, and its values do not show how many floats "
                                       "a point has: save it as PLY or text");
    /* These two layouts store a lidar's points in its own frame. */
    session->sensor_position = width == 4 || width == 5 ? origin : NULL;
    if (width != expected_width)
        log_message(
            session->options, width > 5 ? IPIA_LOG_WARNING : IPIA_LOG_NOTE,
            "%s: by its values a point has %zu floats, and the first three were read as x, y and z",
            session->path, width);
    return read_floats(file, width, false, session);
}

ipia_status read_bnpts(span file, import_session *session)
{
    if (!has_plausible_positions(file, 6, 1e15))
        return FAIL(IPIA_ERROR_FORMAT, "does not hold 32-bit floats of x, y, z, nx, ny and nz");
    return read_floats(file, 6, true, session);
}

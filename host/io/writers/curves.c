/* Writes polylines as SVG or OBJ. */
#include "host/io/text/decimal.h"
#include "host/io/writers/formats.h"
#include "host/model/cloud.h"

constexpr double SVG_SIZE_PIXELS = 800.0;
constexpr double SVG_MARGIN_PIXELS = 20.0;

static bool is_closed(const double *polyline, size_t count)
{
    return polyline[0] == polyline[2 * count - 2] && polyline[1] == polyline[2 * count - 1];
}

/* SVG viewers compute in floats, so the drawing uses pixel coordinates. Its <desc> element gives
 * the transform back to input coordinates. */
static void format_svg(const ipia_curves *curves, const ipia_cloud *points, text_buffer *svg)
{
    double min[3] = {INFINITY, INFINITY, 0}, max[3] = {-INFINITY, -INFINITY, 0};
    if (points)
        ipia_cloud_bounds(points, min, max);
    min[2] = max[2] = 0;
    for (size_t i = 0; i < 2 * curves->polyline_offsets[curves->count]; i++) {
        min[i % 2] = fmin(min[i % 2], curves->vertices[i]);
        max[i % 2] = fmax(max[i % 2], curves->vertices[i]);
    }
    const double pixel_size = get_max_extent(min, max) / SVG_SIZE_PIXELS;
    const double left = min[0] - SVG_MARGIN_PIXELS * pixel_size,
                 top = max[1] + SVG_MARGIN_PIXELS * pixel_size;
    const double width = (max[0] - min[0]) / pixel_size + 2 * SVG_MARGIN_PIXELS;
    const double height = (max[1] - min[1]) / pixel_size + 2 * SVG_MARGIN_PIXELS;
    text_append(
        svg,
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%.0f\" height=\"%.0f\" "
        "viewBox=\"0 0 %.3f %.3f\">\n<desc>x = %.17g + %.17g u, y = %.17g - %.17g v</desc>\n"
        "<g fill=\"#d9541e\">\n",
        width, height, width, height, left, pixel_size, top, pixel_size);
    for (size_t i = 0; points && i < points->count; i++) {
        double position[3];
        cloud_fetch_point(points, i, position);
        text_append(svg, "<circle cx=\"%.3f\" cy=\"%.3f\" r=\"2\"/>\n",
                    (position[0] - left) / pixel_size, (top - position[1]) / pixel_size);
    }
    text_append(svg, "</g>\n<g fill=\"none\" stroke=\"#17427a\" stroke-width=\"1.5\" "
                     "stroke-linejoin=\"round\">\n");
    for (size_t c = 0; c < curves->count; c++) {
        size_t count = 0;
        const double *polyline = ipia_curves_polyline(curves, c, &count);
        text_append(svg, "<polyline points=\"");
        for (size_t i = 0; i < count; i++)
            text_append(svg, "%s%.3f,%.3f", i ? " " : "", (polyline[2 * i] - left) / pixel_size,
                        (top - polyline[2 * i + 1]) / pixel_size);
        text_append(svg, "\"/>\n");
    }
    text_append(svg, "</g>\n</svg>\n");
}

static void format_obj(const ipia_curves *curves, text_buffer *obj)
{
    const int decimals = compute_decimal_places(curves->report.cell_size);
    text_append(obj, "# ipia\n");
    for (size_t c = 0, first_vertex = 1; c < curves->count; c++) {
        size_t count = 0;
        const double *polyline = ipia_curves_polyline(curves, c, &count);
        const size_t distinct_count = count - is_closed(polyline, count);
        for (size_t i = 0; i < distinct_count; i++) {
            char x[MAX_DECIMAL_LENGTH + 1], y[MAX_DECIMAL_LENGTH + 1];
            *append_decimal(x, polyline[2 * i], decimals) = 0;
            *append_decimal(y, polyline[2 * i + 1], decimals) = 0;
            text_append(obj, "v %s %s 0\n", x, y);
        }
        text_append(obj, "l");
        for (size_t i = 0; i < count; i++)
            text_append(obj, " %zu", first_vertex + (i < distinct_count ? i : 0));
        text_append(obj, "\n");
        first_vertex += distinct_count;
    }
}

ipia_status check_curves_path(const char *path)
{
    if (has_extension(path, ".svg") || has_extension(path, ".obj"))
        return IPIA_OK;
    return FAIL(IPIA_ERROR_ARGUMENT, "%s: curves are written as .svg or .obj", path);
}

ipia_status ipia_curves_write(const ipia_curves *curves, const ipia_cloud *points, const char *path)
{
    if (!curves || !path)
        return FAIL(IPIA_ERROR_ARGUMENT, "curves or path is NULL");
    output_file out;
    TRY(check_curves_path(path));
    TRY(open_output(path, &out));
    text_buffer content = {0};
    if (has_extension(path, ".svg"))
        format_svg(curves, points, &content);
    else
        format_obj(curves, &content);
    write_text(&out, &content);
    return finish_output(&out, IPIA_OK);
}

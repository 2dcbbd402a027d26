/* Texture baking by point splatting, with pull-push interpolation of the gaps. */
#include "host/algorithms/texture/bake.h"

#include "host/algorithms/fit/fit_input.h"
#include "host/algorithms/sampling/points.h"
#include "host/algorithms/texture/charts.h"
#include "host/base/system_limits.h"
#include "kernels/common/sampling/import.h"
#include "kernels/common/texture/splat.h"
#include "kernels/cpu/pages.h"

#include <omp.h>
#include <stdlib.h>

constexpr float MIN_SPLAT_DISTANCE =
    1.0F; /* in cells; the typical deviation from simplification is added to it */
/* The size of a hash bin, in mean edge lengths. Smaller bins list fewer faces each, but take longer
 * to fill. */
constexpr float BIN_SIZE_IN_EDGES = 0.7F;

enum { TEXTURED_FACE_BYTES = 80 }; /* per face, in the mesh and its atlas */

static void prepare_baked_faces(const ipia_mesh *mesh, const atlas *layout, baked_face *faces,
                                double *area)
{
    for (size_t face_index = 0; face_index < mesh->face_count; face_index++) {
        const chart *current_chart = &layout->charts[layout->face_charts[face_index]];
        baked_face *face = &faces[face_index];
        float edges[2][3], origin[2];
        face->chart = layout->face_charts[face_index];
        for (size_t k = 0; k < 3; k++)
            memcpy(face->corners[k], layout->positions[mesh->faces[3 * face_index + k]],
                   sizeof face->corners[k]);
        project_to_chart_pixel(layout, current_chart, (const float[]){0, 0, 0}, origin);
        for (int k = 0; k < 2; k++) {
            for (int axis = 0; axis < 3; axis++) {
                face->to_pixel[k][axis] = layout->scale * current_chart->axes[k][axis];
                edges[k][axis] = face->corners[k + 1][axis] - face->corners[0][axis];
            }
            face->to_pixel[k][3] = origin[k];
            face->min_pixel[k] = current_chart->corner[k];
            face->end_pixel[k] = current_chart->corner[k] + current_chart->extent[k];
        }
        cross(edges[0], edges[1], face->normal);
        *area += sqrtf(dot(face->normal, face->normal)) / 2;
        normalize(face->normal);
    }
}

/* Splats the points in batches. The gradient of the fitted function determines which side of a thin
 * wall a point lies on. */
static void splat_batches(device *dev, const ipia_field *field, const uploaded_cloud *uploaded,
                          texture_bake_args args)
{
    constexpr size_t BATCH_POINTS = 1 << 16;
    const size_t count = uploaded->cloud->count;
    const bool has_doubles = uploaded->coordinates.is_double;
    double *points = DEVICE_ALLOCATE(dev, double, 3 * BATCH_POINTS),
           *values = DEVICE_ALLOCATE(dev, double, BATCH_POINTS),
           *gradients = DEVICE_ALLOCATE(dev, double, 3 * BATCH_POINTS);
    args.points = (positions){points, true};
    args.gradients = gradients;
    for (size_t first_point = 0; first_point < count && dev->status == IPIA_OK;
         first_point += BATCH_POINTS) {
        const size_t batch_count =
            count - first_point < BATCH_POINTS ? count - first_point : BATCH_POINTS;
        const char *xyz =
            (const char *)uploaded->coordinates.xyz + first_point * get_position_bytes(has_doubles);
        LAUNCH(dev, pack_rows, batch_count,
               .source = {xyz, {3, 1}, has_doubles ? IPIA_FLOAT64 : IPIA_FLOAT32},
               .packed = points);
        evaluate_on_device(dev, field, points, batch_count, values, gradients);
        args.rgb = uploaded->rgb + 3 * first_point;
        LAUNCH_ARGS(dev, splat_colors, batch_count, &args);
    }
    DEVICE_FREE(dev, points, values, gradients);
}

static void splat_points(device *dev, const ipia_cloud *cloud, const ipia_field *field,
                         const ipia_mesh *mesh, texture_bake_args args, int64_t *sums)
{
    const size_t bytes = SUM_WORDS * sizeof *sums * args.texture_size * args.texture_size;
    for (args.slot_count = 1024;
         args.slot_count < 16 * mesh->face_count && args.slot_count < 1U << 28;)
        args.slot_count *= 2;
    args.starts = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, args.slot_count + 1);
    LAUNCH_ARGS(dev, bin_texture_faces, mesh->face_count, &args);
    args.face_indices =
        DEVICE_ALLOCATE(dev, uint32_t, device_scan(dev, args.starts, args.slot_count));
    args.fill_counts = DEVICE_ALLOCATE_ZEROS(dev, uint32_t, args.slot_count);
    LAUNCH_ARGS(dev, bin_texture_faces, mesh->face_count, &args);
    const uploaded_cloud uploaded = upload_cloud(dev, cloud, NULL, true);
    args.sums = device_map_output(dev, sums, bytes);
    device_fill(dev, args.sums, 0, bytes);
    splat_batches(dev, field, &uploaded, args);
    device_collect_output(dev, sums, args.sums, bytes);
}

typedef struct weighted_color {
    float rgb[3], weight; /* `rgb` is premultiplied by `weight` until the gaps are filled */
} weighted_color;

/* Fills the gaps of an image by pull-push interpolation (Gortler et al., 1996). Each
 * half-resolution level is stored directly after the previous one in `pixels`. */
static void fill_gaps_pull_push(weighted_color *pixels, size_t width, size_t height,
                                const float fallback[3])
{
    const size_t half_width = (width + 1) / 2, half_height = (height + 1) / 2;
    weighted_color *coarse = pixels + width * height;
    memset(coarse, 0, half_width * half_height * sizeof *coarse);
    for (size_t y = 0; y < height && width * height > 1; y++) {
        for (size_t x = 0; x < width; x++) {
            weighted_color *sum = &coarse[y / 2 * half_width + x / 2];
            const weighted_color *source = &pixels[y * width + x];
            *sum = (weighted_color){{sum->rgb[0] + source->rgb[0], sum->rgb[1] + source->rgb[1],
                                     sum->rgb[2] + source->rgb[2]},
                                    sum->weight + source->weight};
        }
    }
    if (width * height > 1)
        fill_gaps_pull_push(coarse, half_width, half_height, fallback);
    else
        memcpy(coarse->rgb, fallback, sizeof coarse->rgb);
    for (size_t y = 0; y < height; y++) {
        const weighted_color *row0 = coarse + y / 2 * half_width,
                             *row1 = coarse + (y % 2 ? (y / 2 + 1 < half_height ? y / 2 + 1 : y / 2)
                                                     : y / 2 - (y > 0)) *
                                                  half_width;
        for (size_t x = 0; x < width; x++) {
            const size_t x0 = x / 2,
                         x1 = x % 2 ? (x0 + 1 < half_width ? x0 + 1 : x0) : x0 - (x > 0);
            weighted_color *pixel = &pixels[y * width + x];
            const float coarse_weight = max_f32(0.25F - pixel->weight, 0),
                        scale = 1 / (pixel->weight + coarse_weight);
            for (int channel = 0; channel < 3; channel++)
                pixel->rgb[channel] =
                    scale * (pixel->rgb[channel] +
                             coarse_weight / 16 *
                                 (9 * row0[x0].rgb[channel] +
                                  3 * (row0[x1].rgb[channel] + row1[x0].rgb[channel]) +
                                  row1[x1].rgb[channel]));
        }
    }
}

/* Converts one chart's pixel sums to colors, and fills its gaps. Returns false if out of memory. */
static bool resolve_chart_pixels(const ipia_mesh *mesh, const atlas *layout,
                                 const chart *current_chart, const int64_t *sums)
{
    const size_t width = current_chart->extent[0], height = current_chart->extent[1],
                 texture_size = mesh->texture.resolution;
    weighted_color *pixels = malloc((2 * width * height + 2 * (width + height)) * sizeof *pixels);
    if (!pixels)
        return false;
    for (size_t y = 0; y < height; y++) {
        const int64_t *sum = sums + SUM_WORDS * ((current_chart->corner[1] + y) * texture_size +
                                                 current_chart->corner[0]);
        for (size_t x = 0; x < width; x++, sum += SUM_WORDS)
            pixels[y * width + x] = (weighted_color){{(float)(uint32_t)sum[0] / POINT_WEIGHT,
                                                      (float)(sum[1] >> 32) / POINT_WEIGHT,
                                                      (float)(uint32_t)sum[1] / POINT_WEIGHT},
                                                     (float)(sum[0] >> 32) / POINT_WEIGHT};
    }
    const uint8_t *fallback_color =
        mesh->colors +
        3 * (size_t)mesh->faces[3 * (size_t)layout->face_order[current_chart->first_face]];
    fill_gaps_pull_push(pixels, width, height,
                        (const float[]){fallback_color[0], fallback_color[1], fallback_color[2]});
    for (size_t y = 0; y < height; y++) {
        uint8_t *row = mesh->texture.rgb + 3 * ((current_chart->corner[1] + y) * texture_size +
                                                current_chart->corner[0]);
        for (size_t x = 0; x < width; x++)
            for (size_t k = 0; k < 3; k++)
                row[3 * x + k] = (uint8_t)min_f32(pixels[y * width + x].rgb[k] + 0.5F, 255);
    }
    free(pixels);
    return true;
}

static ipia_status bake_charts(job *current_job, const ipia_cloud *cloud, const ipia_field *field,
                               ipia_mesh *mesh, const atlas *layout, baked_face *faces,
                               int64_t *sums)
{
    const double cell_size = field->input.domain.cell_size;
    double area = 0;
    prepare_baked_faces(mesh, layout, faces, &area);
    const float mean_edge = (float)sqrt(2 * area / (double)mesh->face_count),
                max_distance = MIN_SPLAT_DISTANCE +
                               (float)fmin(mesh->report.max_deviation / cell_size, mean_edge / 8);
    splat_points(
        current_job->dev, cloud, field, mesh,
        (texture_bake_args){
            .faces = device_map_input(current_job->dev, faces, mesh->face_count * sizeof *faces),
            .bin_size = max_f32(BIN_SIZE_IN_EDGES * mean_edge, max_distance),
            .max_distance = max_distance,
            .seam_overlap = min_f32(CHART_BLOCK / 2.0F / layout->scale, max_distance),
            .origin = {mesh->vertices[0], mesh->vertices[1], mesh->vertices[2]},
            .inverse_cell_size = 1 / cell_size,
            .texture_size = (uint32_t)mesh->texture.resolution},
        sums);
    TRY(job_poll_status(current_job));
    bool succeeded = true;
#pragma omp parallel for schedule(dynamic) reduction(& : succeeded)
    for (size_t k = 0; k < layout->chart_count; k++)
        succeeded &= resolve_chart_pixels(mesh, layout, &layout->charts[k], sums);
    return succeeded ? current_job->dev->status : OUT_OF_MEMORY();
}

/* `extra_bytes` is the memory needed in addition to the image and its sums. */
static ipia_status check_texture_memory(const job *current_job, const ipia_cloud *cloud,
                                        double extra_bytes)
{
    const double texture_size = current_job->options->texture,
                 required_bytes =
                     (SUM_WORDS * sizeof(int64_t) + 3) * texture_size * texture_size + extra_bytes,
                 available_bytes = current_job->memory_budget > 0
                                       ? current_job->memory_budget -
                                             get_cloud_bytes(cloud->count, get_cloud_layout(cloud))
                                       : get_available_memory();
    if (required_bytes <= available_bytes)
        return IPIA_OK;
    return FAIL(
        IPIA_ERROR_MEMORY,
        "a texture of %.0f pixels a side needs %.0f MiB or more, but only %.0f MiB are available: "
        "give a smaller --texture%s",
        texture_size, required_bytes / 0x1p20, fmax(available_bytes, 0) / 0x1p20,
        current_job->options->max_memory ? ", or a larger --max-memory" : "");
}

ipia_status check_texture(const job *current_job, const ipia_cloud *cloud)
{
    if (!current_job->options->texture)
        return IPIA_OK;
    if (!should_fit_colors(cloud, current_job->options))
        return FAIL(IPIA_ERROR_DATA, "a texture needs the points' colours, and there are none");
    return check_texture_memory(current_job, cloud, 0);
}

/* Estimates the memory for the mesh, and for the charts that the threads resolve concurrently. */
static double estimate_baking_bytes(const job *current_job, const ipia_mesh *mesh,
                                    const atlas *layout)
{
    double max_pixels = 0, total_pixels = 0;
    for (const chart *current_chart = layout->charts;
         current_chart < layout->charts + layout->chart_count; current_chart++) {
        const double pixels = (double)current_chart->extent[0] * current_chart->extent[1];
        max_pixels = fmax(pixels, max_pixels);
        total_pixels += pixels;
    }
    return 4.0 / 3 * sizeof(weighted_color) *
               fmin(omp_get_max_threads() * max_pixels, total_pixels) +
           (double)mesh->face_count * (sizeof(baked_face) + TEXTURED_FACE_BYTES) +
           (current_job->memory_budget > 0 && current_job->dev->backend.ops->shares_host_memory
                ? (double)current_job->dev->pool.reserved_bytes
                : 0);
}

ipia_status bake_point_colors(job *current_job, const ipia_cloud *cloud, const ipia_field *field,
                              ipia_mesh *mesh)
{
    const size_t texture_size = (size_t)current_job->options->texture;
    TRY(job_begin_stage(current_job, STAGE_TEXTURE, 0.95));
    atlas layout;
    ipia_status status = create_atlas(mesh, texture_size, &layout);
    if (status == IPIA_OK)
        status = check_texture_memory(current_job, cloud,
                                      estimate_baking_bytes(current_job, mesh, &layout));
    baked_face *faces = malloc(mesh->face_count * sizeof *faces);
    int64_t *sums = allocate_pages(SUM_WORDS * texture_size * texture_size * sizeof *sums);
    mesh->texture.rgb = calloc(texture_size * texture_size, 3);
    if (status == IPIA_OK)
        status = faces && sums && mesh->texture.rgb
                     ? bake_charts(current_job, cloud, field, mesh, &layout, faces, sums)
                     : OUT_OF_MEMORY();
    free(sums);
    free(faces);
    free_atlas(&layout);
    return status;
}

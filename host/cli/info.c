/* `ipia info`: prints a cloud's point count, bounds, attributes and spacing, as text or JSON. */
#include "host/base/json.h"
#include "host/cli/commands.h"
#include "host/io/import/read.h"
#include "host/pipeline/memory_store.h"

#include <stdio.h>
#include <stdlib.h>

/* Prints `prefix` and three coordinates, each with the lowest precision from 15 to 17 digits that
 * round-trips. */
static void print_coordinates(const char *prefix, const double coordinates[3])
{
    for (int axis = 0; axis < 3; axis++) {
        char digits[32];
        for (int precision = 15; precision <= 17; precision++) {
            snprintf(digits, sizeof digits, "%.*g", precision, coordinates[axis]);
            if (strtod(digits, NULL) == coordinates[axis])
                break;
        }
        printf("%s%s", axis ? ", " : prefix, digits);
    }
}

/* Returns the typical distance between neighboring points, or 0 if they define no surface. */
static double estimate_cloud_spacing(const ipia_cloud *cloud)
{
    const ipia_options options = ipia_default_options();
    ipia_field *field = calloc(1, sizeof *field);
    if (!field || context_open(get_best_cpu_backend(), 0, &field->context) != IPIA_OK) {
        free(field);
        return 0;
    }
    job current_job = {.dev = &field->context->dev, .options = &options, .report = &field->report};
    job_begin(&current_job, field, STAGE_PREPARE);
    memory_store store = create_memory_store(&current_job, cloud, field);
    if (filter_input_points(&store.base) == IPIA_OK)
        estimate_scan_statistics(&store.base);
    free_memory_store(&store);
    const double spacing = field->input.statistics.spacing;
    ipia_field_free(field);
    return spacing;
}

static void print_info_text(const ipia_cloud *cloud, const double min[3], const double max[3],
                            double spacing)
{
    const char *fields = cloud->field_names, *unit = get_unit_symbol(cloud->unit), *separator = "";
    printf("points   %zu", cloud->count);
    print_coordinates("\nmin      ", min);
    print_coordinates("\nmax      ", max);
    printf("\nnormals  %s\ncolors   %s\ncrs      %s\n", ipia_cloud_normals(cloud) ? "yes" : "no",
           ipia_cloud_colors(cloud) ? "yes" : "no", cloud->crs ? cloud->crs : "none");
    printf("fields   %.*s\n", *fields ? (int)strlen(fields) - 2 : 4, *fields ? fields : "none");
    if (spacing > 0)
        printf("spacing  %.3g\n", spacing);
    if (*unit)
        printf("unit     %s\n", unit);
    if (!cloud->has_classes)
        return;
    fputs("classes  ", stdout);
    for (size_t k = 0; k < LAS_CLASSES; k++) {
        if (!cloud->class_counts[k])
            continue;
        printf("%s%zu (%zu points)", separator, k, cloud->class_counts[k]);
        separator = ", ";
    }
    putchar('\n');
}

static json_t *create_classes_json(const ipia_cloud *cloud)
{
    json_t *classes = json_object();
    for (int k = 0; k < LAS_CLASSES; k++) {
        char key[16];
        snprintf(key, sizeof key, "%d", k);
        if (cloud->class_counts[k])
            set_json_member(&classes, key, json_integer((json_int_t)cloud->class_counts[k]));
    }
    return classes;
}

static ipia_status print_info_json(const ipia_cloud *cloud, const double min[3],
                                   const double max[3], double spacing)
{
    json_t *fields = json_array();
    for (const char *name = cloud->field_names; *name; name += strcspn(name, ",") + 2)
        append_json_element(&fields, json_stringn(name, strcspn(name, ",")));
    json_auto_t *info = json_pack(
        "{s:I, s:o, s:o, s:b, s:b, s:o, s:o}", "points", (json_int_t)cloud->count, "min",
        create_json_vector("%.17g", min), "max", create_json_vector("%.17g", max), "normals",
        ipia_cloud_normals(cloud) != nullptr, "colors", ipia_cloud_colors(cloud) != nullptr, "crs",
        create_json_string(cloud->crs), "fields", fields);
    if (spacing > 0)
        set_json_member(&info, "spacing", create_json_number("%.3g", spacing));
    if (*get_unit_symbol(cloud->unit))
        set_json_member(&info, "unit", json_string(get_unit_symbol(cloud->unit)));
    if (cloud->has_classes)
        set_json_member(&info, "classes", create_classes_json(cloud));
    text_buffer out = {};
    text_append_json(&out, info, 0);
    if (!out.failed)
        puts(out.chars);
    free(out.chars);
    return out.failed ? OUT_OF_MEMORY() : IPIA_OK;
}

ipia_status run_info(const request *job_request)
{
    ipia_cloud *cloud = NULL;
    TRY(read_cloud(job_request->inputs, job_request->input_count, &job_request->options, false,
                   &cloud));
    double min[3], max[3];
    ipia_cloud_bounds(cloud, min, max);
    const double spacing = estimate_cloud_spacing(cloud);
    ipia_status status = IPIA_OK;
    if (job_request->json)
        status = print_info_json(cloud, min, max, spacing);
    else
        print_info_text(cloud, min, max, spacing);
    ipia_cloud_free(cloud);
    return status;
}

/* File format detection, and merging several files into one cloud. */
#include "host/io/import/read.h"

#include "host/io/file/directories.h"
#include "host/io/readers/formats.h"
#include "host/io/text/encoding.h"
#include "host/model/crs/systems.h"
#include "host/model/crs_text.h"
#include "host/model/options.h"

#include <stdlib.h>

bool is_e57_file(span file)
{
    return starts_with(file, "ASTM-E57");
}

static ipia_status reject_binary_file(span file)
{
    static const struct {
        const char *magic, *advice;
    } signatures[] = {
        {"\x1F\x8B", "is compressed with gzip: unpack it first"},
        {"PK\x03\x04", "is a zip archive or a workbook: unpack it, or save it as CSV"},
        {"glTF", "is a GLB mesh, which ipia does not read: export its points as PLY"},
    };
    for (size_t i = 0; i < sizeof signatures / sizeof *signatures; i++)
        if (starts_with(file, signatures[i].magic))
            return FAIL(IPIA_ERROR_FORMAT, "%s", signatures[i].advice);
    const char *nul_byte = memchr(file.begin, 0, span_size(file) < 1024 ? span_size(file) : 1024);
    if (nul_byte)
        return FAIL(IPIA_ERROR_FORMAT,
                    "is not text (byte %td is 0), and not a PLY, PCD, LAS, LAZ or E57 file",
                    nul_byte - file.begin);
    return IPIA_OK;
}

/* Whether `extension` identifies the file as a headerless 3D point format. */
static bool has_headerless_extension(const import_session *session, const char *extension)
{
    return session->path && has_extension(session->path, extension) &&
           session->options->dimensions != 2;
}

static ipia_status detect_format_and_read(span file, import_session *session)
{
    static const struct {
        bool (*matches)(span);
        format_reader read;
    } formats[] = {{is_e57_file, read_e57}, {is_spz_file, read_spz}, {is_ply_file, read_ply},
                   {is_las_file, read_las}, {is_pcd_file, read_pcd}, {is_off_file, read_off},
                   {is_ptx_file, read_ptx}, {is_obj_file, read_obj}, {is_stl_file, read_stl}};
    for (size_t i = 0; i < sizeof formats / sizeof *formats; i++) {
        if (!formats[i].matches(file))
            continue;
        if (session->options->dimensions == 2)
            return FAIL(IPIA_ERROR_FORMAT,
                        "holds 3D points, and a curve is read from x y nx ny text");
        session->metadata->unit = is_e57_file(file) ? UNIT_METER : UNIT_UNKNOWN;
        return formats[i].read(file, session);
    }
    if (has_headerless_extension(session, ".bin") && memchr(file.begin, 0, span_size(file)))
        return read_lidar_sweep(file, has_headerless_extension(session, ".pcd.bin") ? 5 : 4,
                                session);
    TRY(reject_binary_file(file));
    return read_columns(file, session);
}

static ipia_status read_file_contents(span file, import_session *session)
{
    session->metadata = calloc(1, sizeof *session->metadata);
    if (!session->metadata)
        return OUT_OF_MEMORY();
    cloud_reset_bounds(session->metadata);
    session->metadata->attributes = session->attributes;
    if (span_size(file) == 0)
        return session->options->poses ? IPIA_OK : FAIL(IPIA_ERROR_DATA, "is empty");
    session->is_streaming = session->batch_size && span_size(file) > session->max_unbatched_bytes;
    if (has_headerless_extension(session, ".bnpts"))
        return read_bnpts(file, session);
    if (!has_headerless_extension(session, ".bin") && !is_stl_file(file))
        TRY(decode_text(&file, session));
    return detect_format_and_read(file, session);
}

ipia_status begin_inputs(import_session *session)
{
    TRY(parse_attribute_list(session->options, &session->attributes));
    TRY(read_crop_region(session->options, (crop_target){}, &session->crop));
    TRY(begin_frames(session->options, session->paths, session->file_count, &session->frames));
    if (!session->options->sensors)
        return IPIA_OK;
    session->trajectory = calloc(1, sizeof *session->trajectory);
    return session->trajectory ? read_sensor_trajectory(session->options->sensors, session->options,
                                                        session->trajectory)
                               : OUT_OF_MEMORY();
}

ipia_status end_inputs(import_session *session, ipia_status previous_status)
{
    previous_status = end_frames(session->frames, session->options, previous_status);
    const ipia_status status = previous_status == IPIA_OK && session->trajectory
                                   ? check_trajectory(session->trajectory, session->options)
                                   : previous_status;
    if (session->trajectory)
        free_trajectory(session->trajectory);
    free(session->trajectory);
    free_crop_region(&session->crop);
    session->trajectory = NULL;
    session->frames = NULL;
    return status;
}

ipia_status read_file(const char *path, import_session *session)
{
    session->metadata = NULL;
    if (!path)
        return FAIL(IPIA_ERROR_ARGUMENT, "an input path is NULL");
    session->path = path;
    ipia_status status = open_input(path, session->batch_size ? session->temp_dir : NULL,
                                    session->max_unbatched_bytes, session->buffers);
    if (status == IPIA_OK)
        status = read_file_contents(session->buffers->bytes, session);
    close_current_file(session);
    if (status == IPIA_OK)
        status = resolve_cloud_crs(session->metadata, session->options);
    if (session->frames)
        compare_frame_ranges(session->frames);
    if (session->frames && session->frames->check)
        finish_posed_frame(session->frames->check);
    const ipia_cloud *metadata = session->metadata;
    if (status == IPIA_OK && session->options->poses && metadata->min[0] > metadata->max[0]) {
        log_message(session->options, IPIA_LOG_NOTE, "%s: skipped this frame, which has no points",
                    path);
        return IPIA_OK;
    }
    if (status == IPIA_OK && session->options->classes && !metadata->has_classes)
        status =
            FAIL(IPIA_ERROR_FORMAT, "has no classes to choose from: only LAS and LAZ files do");
    /* One tile of many may have no points of the selected classes. */
    if (status == IPIA_OK && metadata->count == 0 && !metadata->excluded_count &&
        !metadata->cropped_count)
        status =
            FAIL(IPIA_ERROR_DATA, "holds no %spoints", metadata->skipped_count ? "finite " : "");
    if (status != IPIA_OK)
        return status == IPIA_CANCELLED ? status : FAIL(status, "%s: %s", path, ipia_last_error());
    const size_t skipped_count =
        metadata->skipped_count - metadata->excluded_count - metadata->cropped_count;
    if (skipped_count)
        log_message(session->options, IPIA_LOG_WARNING, "%s: skipped %zu point%s not finite", path,
                    skipped_count, skipped_count == 1 ? " that is" : "s that are");
    return IPIA_OK;
}

ipia_status merge_file_metadata(const char *const *paths, size_t file_index,
                                const ipia_cloud *metadata, ipia_cloud *total,
                                size_t *crs_file_index)
{
    if (file_index == 0) {
        cloud_reset_bounds(total);
        total->attributes = metadata->attributes;
        memcpy(total->field_names, metadata->field_names, sizeof total->field_names);
    }
    cloud_expand_bounds(total, metadata->min, metadata->max);
    total->count += metadata->count;
    total->is_angular |= metadata->is_angular;
    if (total->unit && metadata->unit &&
        (total->unit == UNIT_METER) != (metadata->unit == UNIT_METER))
        return FAIL(IPIA_ERROR_DATA,
                    "the unit of %s is %s, and that of %s is %s: project them into one coordinate "
                    "system first",
                    paths[0], get_unit_symbol(total->unit), paths[file_index],
                    get_unit_symbol(metadata->unit));
    total->unit = file_index == 0 || total->unit == metadata->unit ? metadata->unit : UNIT_UNKNOWN;
    total->up = file_index == 0 || total->up == metadata->up ? metadata->up : IPIA_UP_UNKNOWN;
    merge_pulse_sums(&total->pulses, &metadata->pulses);
    total->has_splats |= metadata->has_splats;
    total->has_classes |= metadata->has_classes;
    for (size_t k = 0; k < LAS_CLASSES; k++)
        total->class_counts[k] += metadata->class_counts[k];
    crs_match match;
    TRY(match_crs((named_crs){paths[*crs_file_index], total->crs},
                  (named_crs){paths[file_index], metadata->crs}, false, &match));
    if (!match.is_second_complete)
        return IPIA_OK;
    *crs_file_index = file_index;
    return cloud_set_crs(total, metadata->crs, strlen(metadata->crs));
}

ipia_status check_has_points(const char *const *paths, const ipia_cloud *total,
                             const ipia_options *options)
{
    if (total->count > 0)
        return IPIA_OK;
    if (options->crop && total->min[0] <= total->max[0]) {
        crop_region crop;
        const crop_target target = {.crs = total->crs,
                                    .ground.center = {total->max[0], total->max[1]},
                                    .logs_reprojection = true};
        TRY(read_crop_region(options, target, &crop));
        const ipia_status status = fail_disjoint_crop(&crop, total->min, total->max);
        free_crop_region(&crop);
        return status;
    }
    return FAIL(IPIA_ERROR_DATA, "%s: holds no points%s%.40s", paths[0],
                options->classes ? " of the classes " : " except excluded ones",
                options->classes ? options->classes : "");
}

ipia_status append_cloud(void *user, ipia_cloud *batch)
{
    cloud_list *list = user;
    ipia_cloud **resized = realloc(list->clouds, (list->count + 1) * sizeof(ipia_cloud *));
    if (!resized) {
        ipia_cloud_free(batch);
        return OUT_OF_MEMORY();
    }
    list->clouds = resized;
    resized[list->count++] = batch;
    list->point_count += batch->count;
    return IPIA_OK;
}

void free_cloud_list(cloud_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        ipia_cloud_free(list->clouds[i]);
    free(list->clouds);
    *list = (cloud_list){0};
}

ipia_status join_clouds(cloud_list *list, const ipia_cloud *metadata, ipia_cloud **cloud)
{
    ipia_status status = IPIA_OK;
    if (list->count == 1)
        *cloud = list->clouds[--list->count];
    else
        status = cloud_merge(list->clouds, list->count, cloud);
    free_cloud_list(list);
    TRY(status);
    (*cloud)->attributes = metadata->attributes;
    memcpy((*cloud)->field_names, metadata->field_names, sizeof metadata->field_names);
    (*cloud)->is_angular = metadata->is_angular;
    (*cloud)->unit = metadata->unit;
    (*cloud)->up = metadata->up;
    (*cloud)->pulses = metadata->pulses;
    (*cloud)->has_splats = metadata->has_splats;
    (*cloud)->has_classes = metadata->has_classes;
    memcpy((*cloud)->class_counts, metadata->class_counts, sizeof metadata->class_counts);
    status = metadata->crs ? cloud_set_crs(*cloud, metadata->crs, strlen(metadata->crs)) : IPIA_OK;
    if (status != IPIA_OK) {
        ipia_cloud_free(*cloud);
        *cloud = NULL;
    }
    return status;
}

ipia_status read_bytes(span file, const ipia_options *options, ipia_cloud **cloud)
{
    *cloud = NULL;
    cloud_list list = {0};
    import_session session = {.options = options, .consume_batch = append_cloud, .user = &list};
    ipia_status status = read_file_contents(file, &session);
    close_current_file(&session);
    if (status == IPIA_OK)
        status = join_clouds(&list, session.metadata, cloud);
    free_cloud_list(&list);
    ipia_cloud_free(session.metadata);
    return status;
}

static ipia_status read_files(const char *const *paths, size_t count, import_session *session,
                              ipia_cloud *total)
{
    session->paths = paths;
    session->file_count = count;
    TRY(begin_inputs(session));
    for (size_t i = 0, crs_file_index = 0; i < count; i++) {
        session->file_index = i;
        TRY(report_progress(session->options, "read", (double)i / (double)count));
        ipia_status status = read_file(paths[i], session);
        if (status == IPIA_OK)
            status = merge_file_metadata(paths, i, session->metadata, total, &crs_file_index);
        ipia_cloud_free(session->metadata);
        TRY(status);
    }
    TRY(check_has_points(paths, total, session->options));
    return report_progress(session->options, "read", 1);
}

ipia_status read_cloud(const char *const *paths, size_t path_count, const ipia_options *options,
                       bool samples_faces, ipia_cloud **cloud)
{
    if (cloud)
        *cloud = NULL;
    if (!cloud || !paths || path_count == 0)
        return FAIL(IPIA_ERROR_ARGUMENT, "paths or cloud is NULL, or path_count is 0");
    ipia_options resolved_options;
    TRY(load_options(options, &resolved_options));
    thread_scope scope;
    enter_thread_scope(resolved_options.threads, &scope);
    cloud_list list = {0};
    ipia_cloud total = {0};
    import_session session = {.options = &resolved_options,
                              .consume_batch = append_cloud,
                              .user = &list,
                              .samples_faces = samples_faces};
    path_list scan_paths;
    ipia_status status = list_scan_files(
        paths, path_count, (excluded_files){.options = &resolved_options}, &scan_paths);
    if (status == IPIA_OK)
        status = end_inputs(&session, read_files((const char *const *)scan_paths.paths,
                                                 scan_paths.count, &session, &total));
    free_paths(&scan_paths);
    if (status == IPIA_OK)
        status = join_clouds(&list, &total, cloud);
    leave_thread_scope(&scope);
    free_cloud_list(&list);
    free(total.crs);
    return status;
}

ipia_status ipia_cloud_read(const char *const *paths, size_t path_count,
                            const ipia_options *options, ipia_cloud **cloud)
{
    return read_cloud(paths, path_count, options, true, cloud);
}

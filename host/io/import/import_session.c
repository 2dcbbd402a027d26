#include "host/io/import/import_session.h"

#include "host/base/temporary_file.h"
#include "host/io/import/crop/reproject.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

/* Records longer than TYPICAL_RECORD_BYTES get proportionally smaller batches. */
enum {
    TYPICAL_RECORD_BYTES = 32,
    READ_AROUND_BYTES = 2 << 20 /* how far before a read the system maps pages */
};

size_t get_batch_size(const import_session *session, size_t count, size_t stride)
{
    if (!session->batch_size || (!session->is_streaming &&
                                 (count <= session->max_unbatched_points || session->faces.count)))
        return count + !count;
    return stride > TYPICAL_RECORD_BYTES ? session->batch_size * TYPICAL_RECORD_BYTES / stride + 1
                                         : session->batch_size;
}

/* Appends `name` to `list`, unless it is a duplicate, does not fit, or has a character that would
 * corrupt the list or a message. */
static void append_field_name(span name, char list[FIELD_LIST_BYTES])
{
    char entry[MAX_ATTRIBUTE_NAME_BYTES + 4] = ", ";
    const size_t size = span_size(name), list_length = strlen(list);
    if (size == 0 || size >= MAX_ATTRIBUTE_NAME_BYTES || list_length + size + 2 >= FIELD_LIST_BYTES)
        return;
    for (size_t k = 0; k < size; k++) {
        if (name.begin[k] < ' ' || name.begin[k] > '~' || strchr(",\"\\", name.begin[k]))
            return;
        entry[2 + k] = name.begin[k];
    }
    memcpy(entry + 2 + size, ", ", 3);
    if (strncmp(list, entry + 2, size + 2) != 0 && !strstr(list, entry))
        memcpy(list + list_length, entry + 2, size + 3);
}

int register_field(import_session *session, span name)
{
    static const char prefix[] = "scalar_"; /* CloudCompare prefixes each field with this */
    append_field_name(name, session->metadata->field_names);
    int index = find_attribute(&session->attributes, name.begin, span_size(name));
    if (index < 0 && starts_with(name, prefix))
        index = find_attribute(&session->attributes, name.begin + strlen(prefix),
                               span_size(name) - strlen(prefix));
    session->attribute_mask |= index < 0 ? 0 : 1U << index;
    return index;
}

ipia_status check_required_fields(const import_session *session)
{
    const char *fields = session->metadata->field_names;
    for (uint32_t k = 0; k < session->attributes.count; k++)
        if (!(session->attribute_mask >> k & 1))
            return FAIL(IPIA_ERROR_FORMAT, "has no field '%s' to carry: it has %.*s",
                        session->attributes.names[k], *fields ? (int)strlen(fields) - 2 : 4,
                        *fields ? fields : "none");
    return IPIA_OK;
}

static ipia_status apply_crop(import_session *session, ipia_cloud *batch)
{
    const char *crs = session->options->crs ? session->options->crs : session->metadata->crs;
    if (crs && !session->is_crop_reprojected) {
        session->is_crop_reprojected = true;
        free_crop_region(&session->crop);
        TRY(read_crop_region(session->options, get_crop_target(crs, batch), &session->crop));
    }
    /* A later file may name the CRS that is needed to reproject a crop region in degrees. */
    const bool is_deferred = !session->is_crop_reprojected && session->file_count > 1 &&
                             is_crop_in_degree_range(&session->crop) &&
                             !is_in_degree_range(batch->max);
    return is_deferred ? IPIA_OK : crop_batch(&session->crop, batch);
}

/* Crops a finalized batch, and adds its counts to the file's metadata. The bounds there are those
 * before cropping. */
static ipia_status accumulate_batch(import_session *session, ipia_cloud *batch)
{
    ipia_cloud *metadata = session->metadata;
    cloud_expand_bounds(metadata, batch->min, batch->max);
    if (session->frames)
        accumulate_frame_ranges(session->frames, batch);
    /* For a closed surface, the crop's margin depends on the bounds of all the points. */
    if (session->crop.edge_count && batch->count &&
        session->options->surface != IPIA_SURFACE_CLOSED)
        TRY(apply_crop(session, batch));
    if (session->frames && session->frames->check)
        add_posed_batch(session->frames->check, session->file_index, batch);
    metadata->count += batch->count;
    metadata->skipped_count += batch->skipped_count;
    metadata->excluded_count += batch->excluded_count;
    metadata->cropped_count += batch->cropped_count;
    return check_labels(&session->attributes, batch->attribute_values, batch->count);
}

ipia_status deliver_batch(import_session *session, ipia_status status, ipia_cloud *batch)
{
    if (status == IPIA_OK)
        status = check_required_fields(session);
    if (status == IPIA_OK && session->adjust_batch)
        status = session->adjust_batch(session, batch);
    if (status == IPIA_OK && session->keeps_faces) {
        session->metadata->count += batch->count;
        return session->consume_batch(session->user, batch);
    }
    if (status == IPIA_OK && session->trajectory) {
        status = apply_trajectory(session->trajectory, batch);
    } else if (status == IPIA_OK) { /* sensor keys are useless without a trajectory */
        free(batch->view_directions);
        batch->view_directions = NULL;
    }
    if (status == IPIA_OK && (session->faces.count || session->faces.failed))
        status = convert_mesh_to_points(&session->faces, session->options, &session->attributes,
                                        session->samples_faces, &batch);
    if (status == IPIA_OK && session->sensor_position)
        status = cloud_add_scan(batch, 0, session->sensor_position);
    if (status == IPIA_OK && session->options->poses)
        status = transform_batch(session->frames, session->file_index, batch);
    if (status == IPIA_OK) {
        batch->dimensions = session->options->dimensions == 2 ? 2 : 3;
        cloud_finalize(batch);
        status = accumulate_batch(session, batch);
    }
    if (status == IPIA_OK && batch->count > 0)
        return session->consume_batch(session->user, batch);
    ipia_cloud_free(batch);
    return status;
}

static ipia_status map_temporary_file(const char *directory, size_t bytes, input_file *result)
{
    int descriptor = -1;
    TRY(open_temporary_file(directory, &descriptor));
    int error = posix_fallocate(descriptor, 0, (off_t)bytes);
    void *mapping =
        error ? MAP_FAILED : mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, descriptor, 0);
    error = !error && mapping == MAP_FAILED ? errno : error;
    close(descriptor);
    if (error)
        return fail_temporary_file(directory, error);
    *result = (input_file){{mapping, (char *)mapping + bytes}, mapping, bytes};
    return IPIA_OK;
}

ipia_status allocate_decode_buffer(import_session *session, size_t bytes, char **buffer)
{
    input_file *result = &session->buffers[session->buffers[1].memory ? 2 : 1];
    session->is_streaming |= session->batch_size && bytes > session->max_unbatched_bytes;
    if (session->is_streaming)
        TRY(map_temporary_file(session->temp_dir, bytes + 1, result));
    else
        result->memory = malloc(bytes + 1);
    *buffer = result->memory;
    return *buffer ? IPIA_OK : OUT_OF_MEMORY();
}

void release_mapped_pages(const import_session *session, span range)
{
    for (const input_file *file = session->buffers;
         session->is_streaming && file < session->buffers + 3; file++) {
        const size_t offset = (uintptr_t)range.begin - (uintptr_t)file->memory;
        if (offset >= file->mapped_bytes)
            continue;
        const size_t begin =
            offset < READ_AROUND_BYTES ? 0 : (offset / READ_AROUND_BYTES - 1) * READ_AROUND_BYTES;
        const size_t end = offset + span_size(range) < file->mapped_bytes
                               ? offset + span_size(range)
                               : file->mapped_bytes;
        madvise((char *)file->memory + begin, end - begin, MADV_DONTNEED);
    }
}

void close_current_file(import_session *session)
{
    for (int k = 0; k < 3; k++)
        close_input(&session->buffers[k]);
    free_face_list(&session->faces);
    memset(&session->path, 0, sizeof *session - offsetof(import_session, path));
}

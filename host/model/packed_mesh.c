/* Mesh serialization, with everything that the writers need: a header and then the arrays,
 * little-endian. Users store these bytes, so a change to the layout needs a new version, and a
 * reader for the old one. */
#include "host/model/mesh.h"

#include <stdlib.h>

/* Version 2 adds an attribute_list after the header, and the attribute values as the last array. A
 * mesh without attributes is packed as version 1, which every release reads. */
enum {
    BASE_VERSION = 1,
    ATTRIBUTES_VERSION = 2,
    MAX_PACKED_RESOLUTION = 1 << 16,
    PACKED_ARRAY_COUNT = 13
};
enum { HAS_COLORS = 1, HAS_NORMALS = 2, HAS_CONFIDENCE = 4, HAS_DENSITY = 8, IS_OPEN = 16 };

typedef struct packed_header {
    char magic[8];
    uint32_t version, flags;
    uint32_t vertex_count, face_count, wedge_count, texture_resolution, viewpoint_count;
    uint32_t crs_bytes, report_bytes; /* including the terminating NUL */
    int32_t conventional_up;
    float up[3], unused;
    double cell_size;
} packed_header;

typedef struct packed_array {
    void *pointer; /* the address of the mesh's pointer to the array */
    size_t bytes;
} packed_array;

static size_t get_attribute_list_bytes(const packed_header *header)
{
    return header->version == ATTRIBUTES_VERSION ? sizeof(attribute_list) : 0;
}

/* Lists the arrays in their packed order. Returns the total packed size in bytes. */
static size_t list_arrays(const packed_header *header, ipia_mesh *mesh, void *viewpoints,
                          packed_array arrays[PACKED_ARRAY_COUNT])
{
    const size_t vertex_count = header->vertex_count, face_count = header->face_count,
                 wedge_count = header->wedge_count, resolution = header->texture_resolution;
    const packed_array layout[PACKED_ARRAY_COUNT] = {
        {&mesh->vertices, 24 * vertex_count},
        {&mesh->faces, 12 * face_count},
        {&mesh->colors, header->flags & HAS_COLORS ? 3 * vertex_count : 0},
        {&mesh->normals, header->flags & HAS_NORMALS ? 12 * vertex_count : 0},
        {&mesh->confidence, header->flags & HAS_CONFIDENCE ? 4 * vertex_count : 0},
        {&mesh->texture.corner_wedges, resolution ? 12 * face_count : 0},
        {&mesh->texture.wedge_vertices, 4 * wedge_count},
        {&mesh->texture.uvs, 8 * wedge_count},
        {&mesh->texture.rgb, 3 * resolution * resolution},
        {viewpoints, 24 * (size_t)header->viewpoint_count},
        {&mesh->report.crs, header->crs_bytes},
        {&mesh->report_json, header->report_bytes},
        {&mesh->attribute_values, 8 * vertex_count * mesh->report.attributes.count}};
    size_t size = sizeof *header + get_attribute_list_bytes(header);
    for (size_t k = 0; k < PACKED_ARRAY_COUNT; size += layout[k++].bytes)
        arrays[k] = layout[k];
    return size;
}

size_t ipia_mesh_pack(const ipia_mesh *mesh, void *bytes)
{
    if (!ipia_mesh_vertices(mesh)) /* copies the arrays from a device */
        return 0;
    ipia_mesh mesh_copy = *mesh;
    const run_report *report = &mesh->report;
    const packed_header header = {
        .magic = {'i', 'p', 'i', 'a', 'm', 'e', 's', 'h'},
        .version = mesh->attribute_values ? ATTRIBUTES_VERSION : BASE_VERSION,
        .flags = (mesh->colors ? HAS_COLORS : 0U) | (mesh->normals ? HAS_NORMALS : 0U) |
                 (mesh->confidence ? HAS_CONFIDENCE : 0U) |
                 (report->has_density ? HAS_DENSITY : 0U) | (report->is_open ? IS_OPEN : 0U),
        .vertex_count = (uint32_t)mesh->vertex_count,
        .face_count = (uint32_t)mesh->face_count,
        .wedge_count = (uint32_t)mesh->texture.wedge_count,
        .texture_resolution = (uint32_t)mesh->texture.resolution,
        .viewpoint_count = (uint32_t)report->view.viewpoint_count,
        .crs_bytes = report->crs ? (uint32_t)strlen(report->crs) + 1 : 0,
        .report_bytes = (uint32_t)strlen(mesh->report_json) + 1,
        .conventional_up = report->conventional_up,
        .up = {report->view.up[0], report->view.up[1], report->view.up[2]},
        .cell_size = report->cell_size};
    const void *viewpoints = report->view.viewpoints;
    packed_array arrays[PACKED_ARRAY_COUNT];
    const size_t size = list_arrays(&header, &mesh_copy, &viewpoints, arrays);
    char *cursor = bytes ? (char *)memcpy(bytes, &header, sizeof header) + sizeof header : NULL;
    cursor = cursor
                 ? (char *)memcpy(cursor, &report->attributes, get_attribute_list_bytes(&header)) +
                       get_attribute_list_bytes(&header)
                 : NULL;
    for (size_t k = 0; cursor && k < PACKED_ARRAY_COUNT; cursor += arrays[k++].bytes) {
        const void *source = NULL;
        memcpy(&source, arrays[k].pointer, sizeof source);
        if (arrays[k].bytes)
            memcpy(cursor, source, arrays[k].bytes);
    }
    return size;
}

static bool are_indices_below(const uint32_t *indices, size_t count, size_t limit)
{
    for (size_t i = 0; i < count; i++)
        if (indices[i] >= limit)
            return false;
    return true;
}

static bool is_valid_packed_mesh(const packed_header *header, const ipia_mesh *mesh)
{
    const size_t corner_count = 3 * mesh->face_count;
    return are_indices_below(mesh->faces, corner_count, header->vertex_count) &&
           are_indices_below(mesh->texture.corner_wedges,
                             header->texture_resolution ? corner_count : 0, header->wedge_count) &&
           are_indices_below(mesh->texture.wedge_vertices, header->wedge_count,
                             header->vertex_count) &&
           (!header->crs_bytes || !mesh->report.crs[header->crs_bytes - 1]) &&
           !mesh->report_json[header->report_bytes - 1];
}

static ipia_status unpack_arrays(const packed_header *header, const char *cursor, size_t size,
                                 ipia_mesh *mesh)
{
    void *viewpoints = NULL;
    packed_array arrays[PACKED_ARRAY_COUNT];
    if (size >= sizeof *header + get_attribute_list_bytes(header))
        memcpy(&mesh->report.attributes, cursor + sizeof *header, get_attribute_list_bytes(header));
    if (!is_valid_attribute_list(&mesh->report.attributes) || !header->vertex_count ||
        !header->face_count || !header->report_bytes || header->viewpoint_count > MAX_VIEWPOINTS ||
        header->texture_resolution > MAX_PACKED_RESOLUTION || !(header->cell_size > 0) ||
        header->conventional_up < 0 || header->conventional_up > IPIA_UP_MINUS_Z ||
        list_arrays(header, mesh, &viewpoints, arrays) != size)
        return FAIL(IPIA_ERROR_FORMAT, "the packed mesh is cut off or damaged");
    cursor += sizeof *header + get_attribute_list_bytes(header);
    for (size_t k = 0; k < PACKED_ARRAY_COUNT; cursor += arrays[k++].bytes) {
        if (!arrays[k].bytes)
            continue;
        const bool is_viewpoints = arrays[k].pointer == &viewpoints;
        void *destination = is_viewpoints ? mesh->report.view.viewpoints : malloc(arrays[k].bytes);
        if (!destination)
            return OUT_OF_MEMORY();
        memcpy(destination, cursor, arrays[k].bytes);
        memcpy(arrays[k].pointer, &destination, sizeof destination);
    }
    run_report *report = &mesh->report;
    report->vertex_count = mesh->vertex_count = header->vertex_count;
    report->face_count = mesh->face_count = header->face_count;
    mesh->texture.wedge_count = header->wedge_count;
    mesh->texture.resolution = header->texture_resolution;
    report->has_density = header->flags & HAS_DENSITY;
    report->is_open = header->flags & IS_OPEN;
    report->cell_size = header->cell_size;
    report->conventional_up = header->conventional_up;
    report->view.viewpoint_count = header->viewpoint_count;
    memcpy(report->view.up, header->up, sizeof header->up);
    return is_valid_packed_mesh(header, mesh)
               ? IPIA_OK
               : FAIL(IPIA_ERROR_FORMAT, "the packed mesh is damaged");
}

ipia_status ipia_mesh_unpack(const void *bytes, size_t size, ipia_mesh **mesh)
{
    if (mesh)
        *mesh = NULL;
    if (!bytes || !mesh)
        return FAIL(IPIA_ERROR_ARGUMENT, "bytes or mesh is NULL");
    packed_header header;
    if (size < sizeof header || memcmp(bytes, "ipiamesh", sizeof header.magic) != 0)
        return FAIL(IPIA_ERROR_FORMAT,
                    "the bytes are not a packed mesh: the magic number is missing");
    memcpy(&header, bytes, sizeof header);
    if (header.version != BASE_VERSION && header.version != ATTRIBUTES_VERSION)
        return FAIL(IPIA_ERROR_FORMAT, "the mesh was packed in version %u, by a later ipia",
                    header.version);
    ipia_mesh *result = calloc(1, sizeof *result);
    const ipia_status status =
        result ? unpack_arrays(&header, bytes, size, result) : OUT_OF_MEMORY();
    if (status == IPIA_OK)
        *mesh = result;
    else
        ipia_mesh_free(result);
    return status;
}

/* Writes binary glTF 2.0. Its positions are floats, so the offset of a mesh far from the origin is
 * stored as the node's translation. */
#include "host/base/json.h"
#include "host/io/writers/formats.h"

#include <float.h>
#include <stdlib.h>

enum { GL_UNSIGNED_INT = 5125, GL_FLOAT = 5126, GL_LINEAR = 9729, GL_LINEAR_MIPMAP_LINEAR = 9987 };
enum {
    GL_ARRAY_BUFFER = 34962,
    GL_ELEMENT_ARRAY_BUFFER = 34963,
    MAX_ACCESSORS = 5 + MAX_ATTRIBUTES
};

/* glTF forbids NaN, so this sentinel marks a missing value, as in GDAL rasters. */
constexpr float NO_DATA = -FLT_MAX;

typedef struct accessor {
    const char *attribute, *type; /* `attribute` is NULL for the face indices */
    int component_type;
    size_t count, element_bytes;
    item_encoder encode;
    uint32_t attribute_index; /* among the transferred attributes */
    bool has_no_data;
} accessor;

static void compute_node_offset(const mesh_view *view, double offset[3])
{
    for (int axis = 0; axis < 3; axis++)
        offset[axis] = view->needs_doubles ? (view->min[axis] + view->max[axis]) / 2 : 0;
}

static char *encode_faces(const void *source, size_t first, size_t end, char *cursor)
{
    return append_bytes(cursor, get_view_mesh(source)->faces + 3 * first, 12 * (end - first));
}

static char *encode_positions(const void *source, size_t first, size_t end, char *cursor)
{
    const double *vertices = get_view_mesh(source)->vertices;
    double offset[3];
    compute_node_offset(source, offset);
    for (size_t v = first; v < end; v++)
        cursor = append_floats(cursor, vertices + 3 * v, offset);
    return cursor;
}

static char *encode_normals(const void *source, size_t first, size_t end, char *cursor)
{
    return append_bytes(cursor, get_view_mesh(source)->normals + 3 * first, 12 * (end - first));
}

/* Converts sRGB to linear floats; 8-bit linear values would cause banding in dark colors. */
static char *encode_colors(const void *source, size_t first, size_t end, char *cursor)
{
    const uint8_t *srgb = get_view_mesh(source)->colors;
    float srgb_to_linear[256];
    for (int byte = 0; byte < 256; byte++) {
        const double encoded = byte / 255.0;
        srgb_to_linear[byte] =
            (float)(encoded <= 0.04045 ? encoded / 12.92 : pow((encoded + 0.055) / 1.055, 2.4));
    }
    for (size_t i = 3 * first; i < 3 * end; i++)
        cursor = append_bytes(cursor, &srgb_to_linear[srgb[i]], sizeof(float));
    return cursor;
}

static char *encode_confidence(const void *source, size_t first, size_t end, char *cursor)
{
    return append_bytes(cursor, get_view_mesh(source)->confidence + first, 4 * (end - first));
}

/* Encodes one transferred attribute as floats, the widest attribute type of glTF. */
static char *encode_values(const void *source, size_t first, size_t end, char *cursor)
{
    const ipia_mesh *mesh = get_view_mesh(source);
    const double *values = mesh->attribute_values + ((const mesh_view *)source)->attribute_index;
    for (size_t v = first; v < end; v++) {
        const double value = values[v * mesh->report.attributes.count];
        cursor =
            append_bytes(cursor, &(float){isnan(value) ? NO_DATA : (float)value}, sizeof(float));
    }
    return cursor;
}

/* Counts each attribute's missing values in `user`, and fails on a value that a float cannot
 * represent. */
static ipia_status check_values(const mesh_view *submesh_view, void *user)
{
    size_t *missing_counts = user;
    const ipia_mesh *mesh = submesh_view->mesh;
    const attribute_list *carried = &mesh->report.attributes;
    for (size_t v = 0; v < mesh->vertex_count; v++) {
        for (size_t k = 0; k < carried->count; k++) {
            const double value = mesh->attribute_values[v * carried->count + k];
            const bool is_label = k >= carried->numeric_count;
            if (isnan(value))
                missing_counts[k]++;
            else if (fabs(value) > FLT_MAX || (is_label && (float)value != value))
                return FAIL(IPIA_ERROR_LIMIT,
                            "a vertex's %s is %.10g, which the 32-bit floats of a GLB cannot hold: "
                            "write PLY, or leave it out of %s",
                            carried->names[k], value, is_label ? "--carry-labels" : "--carry");
        }
    }
    return IPIA_OK;
}

/* Sets has_no_data in `accessors`, which are those of the transferred attributes. */
static ipia_status find_missing_values(const mesh_view *view, const char *path, accessor *accessors)
{
    const attribute_list *carried = &view->mesh->report.attributes;
    size_t missing_counts[MAX_ATTRIBUTES] = {};
    if (carried->count)
        TRY(visit_submeshes(view, SUBMESH_VERTICES, check_values, missing_counts));
    for (size_t k = 0; k < carried->count; k++) {
        accessors[k].has_no_data = missing_counts[k] > 0;
        if (accessors[k].has_no_data)
            log_message(view->options, IPIA_LOG_NOTE,
                        "%s: %zu vertices have no %s, and glTF forbids NaN: they hold the "
                        "accessor's extras.noData, %g",
                        path, missing_counts[k], carried->names[k], NO_DATA);
    }
    return IPIA_OK;
}

static char *encode_texcoords(const void *source, size_t first, size_t end, char *cursor)
{
    return append_bytes(cursor, get_view_mesh(source)->texture.uvs + 2 * first, 8 * (end - first));
}

/* The material is non-metallic, because the glTF default is metallic, which viewers render dark. */
static void add_material(json_t **root, const mesh_view *view, size_t image_view)
{
    json_t *pbr = json_object();
    if (view->mesh->texture.rgb) {
        set_json_member(
            root, "images",
            json_pack("[{s:i, s:s}]", "bufferView", (int)image_view, "mimeType", "image/png"));
        set_json_member(root, "samplers",
                        json_pack("[{s:i, s:i}]", "magFilter", GL_LINEAR, "minFilter",
                                  GL_LINEAR_MIPMAP_LINEAR));
        set_json_member(root, "textures", json_pack("[{s:i, s:i}]", "source", 0, "sampler", 0));
        set_json_member(&pbr, "baseColorTexture", json_pack("{s:i}", "index", 0));
    }
    set_json_member(&pbr, "metallicFactor", json_integer(0));
    set_json_member(&pbr, "roughnessFactor", json_integer(1));
    set_json_member(root, "materials",
                    json_pack("[{s:o, s:b}]", "pbrMetallicRoughness", pbr, "doubleSided",
                              view->mesh->report.is_open));
}

/* The node applies the shortest rotation from `up` to +y. glTF applies the translation last. */
static void add_node(json_t **root, int32_t up, const double offset[3])
{
    float up_axis[3] = {0, 1, 0};
    if (up != IPIA_UP_UNKNOWN)
        get_up_vector(up, up_axis);
    const double x = up_axis[1] < 0 ? 1 : -up_axis[2] * M_SQRT1_2, z = up_axis[0] * M_SQRT1_2;
    const double w = up_axis[1] == 0 ? M_SQRT1_2 : up_axis[1] > 0;
    const double height = up_axis[0] * offset[0] + up_axis[1] * offset[1] + up_axis[2] * offset[2];
    const double translation[3] = {up_axis[0] != 0 ? -up_axis[0] * offset[1] : offset[0], height,
                                   up_axis[2] != 0  ? -up_axis[2] * offset[1]
                                   : up_axis[1] < 0 ? -offset[2]
                                                    : offset[2]};
    json_t *node =
        json_pack("{s:i, s:o}", "mesh", 0, "translation", create_json_vector("%.17g", translation));
    if (up_axis[1] <= 0) {
        json_t *rotation = create_json_vector("%.17g", (double[]){x, 0, z});
        append_json_element(&rotation, create_json_number("%.17g", w));
        set_json_member(&node, "rotation", rotation);
    }
    set_json_member(root, "nodes", json_pack("[o]", node));
}

static void add_extras(json_t **object, const char *crs)
{
    if (crs)
        set_json_member(object, "extras", json_pack("{s:o}", "crs", create_json_string(crs)));
}

static json_t *create_position_json(const double position[3], const double offset[3])
{
    float values[3];
    append_floats((char *)values, position, offset);
    return create_json_vector("%.17g", (double[]){values[0], values[1], values[2]});
}

static void add_mesh(json_t **root, const mesh_view *view, const double offset[3],
                     const accessor *accessors, size_t accessor_count)
{
    json_t *attributes = json_object(), *elements = json_array();
    for (int i = 0; i < (int)accessor_count; i++) {
        const accessor *source = &accessors[i];
        if (source->attribute)
            set_json_member(&attributes, source->attribute, json_integer(i));
        json_t *element = json_pack("{s:i, s:i, s:I, s:s}", "bufferView", i, "componentType",
                                    source->component_type, "count", (json_int_t)source->count,
                                    "type", source->type);
        if (source->encode == encode_positions) {
            set_json_member(&element, "min", create_position_json(view->min, offset));
            set_json_member(&element, "max", create_position_json(view->max, offset));
        }
        if (source->has_no_data)
            set_json_member(&element, "extras", json_pack("{s:f}", "noData", NO_DATA));
        append_json_element(&elements, element);
    }
    set_json_member(root, "meshes",
                    json_pack("[{s:[{s:i, s:i, s:o}]}]", "primitives", "material", 0, "indices", 0,
                              "attributes", attributes));
    set_json_member(root, "accessors", elements);
}

/* Builds the JSON chunk. Returns the size of the binary chunk in bytes. */
static size_t build_json_chunk(const mesh_view *view, const double offset[3],
                               const accessor *accessors, size_t accessor_count, size_t image_bytes,
                               text_buffer *json)
{
    json_auto_t *root = json_pack("{s:{s:s, s:s}}", "asset", "version", "2.0", "generator", "ipia");
    json_t *scene = json_object(), *buffer_views = json_array();
    add_extras(&root, view->mesh->report.crs);
    add_extras(&scene, view->mesh->report.crs); /* importers read the scene's extras */
    set_json_member(&scene, "nodes", json_pack("[i]", 0));
    set_json_member(&root, "scene", json_integer(0));
    set_json_member(&root, "scenes", json_pack("[o]", scene));
    add_node(&root, view->options->up, offset);
    add_material(&root, view, accessor_count);
    add_mesh(&root, view, offset, accessors, accessor_count);
    json_int_t buffer_bytes = 0;
    for (size_t i = 0; i < accessor_count; i++) {
        const json_int_t length =
            (json_int_t)accessors[i].count * (json_int_t)accessors[i].element_bytes;
        append_json_element(&buffer_views,
                            json_pack("{s:i, s:I, s:I, s:i}", "buffer", 0, "byteOffset",
                                      buffer_bytes, "byteLength", length, "target",
                                      i ? GL_ARRAY_BUFFER : GL_ELEMENT_ARRAY_BUFFER));
        buffer_bytes += length;
    }
    if (image_bytes)
        append_json_element(&buffer_views,
                            json_pack("{s:i, s:I, s:I}", "buffer", 0, "byteOffset", buffer_bytes,
                                      "byteLength", (json_int_t)image_bytes));
    buffer_bytes += ((json_int_t)image_bytes + 3) / 4 * 4;
    set_json_member(&root, "bufferViews", buffer_views);
    set_json_member(&root, "buffers", json_pack("[{s:I}]", "byteLength", buffer_bytes));
    text_append_json(json, root, JSON_COMPACT);
    text_append(json, "%*s", (int)(3 - (json->length + 3) % 4), "");
    return (size_t)buffer_bytes;
}

/* An application-specific attribute name begins with an underscore and is in upper case. */
static const char *make_attribute_name(const char *name,
                                       char attribute[MAX_ATTRIBUTE_NAME_BYTES + 1])
{
    *attribute = '_';
    for (size_t k = 0; k < MAX_ATTRIBUTE_NAME_BYTES; k++)
        attribute[k + 1] = (char)(name[k] >= 'a' && name[k] <= 'z' ? name[k] - 'a' + 'A' : name[k]);
    return attribute;
}

static size_t list_accessors(const mesh_view *view, char names[][MAX_ATTRIBUTE_NAME_BYTES + 1],
                             accessor *accessors)
{
    const size_t vertex_count = view->mesh->vertex_count;
    size_t count = 0;
    accessors[count++] = (accessor){.attribute = NULL,
                                    .type = "SCALAR",
                                    .component_type = GL_UNSIGNED_INT,
                                    .count = 3 * view->mesh->face_count,
                                    .element_bytes = 4};
    accessors[count++] = (accessor){.attribute = "POSITION",
                                    .type = "VEC3",
                                    .component_type = GL_FLOAT,
                                    .count = vertex_count,
                                    .element_bytes = 12,
                                    .encode = encode_positions};
    if (view->attributes & IPIA_VERTEX_NORMALS)
        accessors[count++] = (accessor){.attribute = "NORMAL",
                                        .type = "VEC3",
                                        .component_type = GL_FLOAT,
                                        .count = vertex_count,
                                        .element_bytes = 12,
                                        .encode = encode_normals};
    if (view->attributes & IPIA_VERTEX_COLORS)
        accessors[count++] = (accessor){.attribute = "COLOR_0",
                                        .type = "VEC3",
                                        .component_type = GL_FLOAT,
                                        .count = vertex_count,
                                        .element_bytes = 12,
                                        .encode = encode_colors};
    if (view->mesh->texture.rgb)
        accessors[count++] = (accessor){.attribute = "TEXCOORD_0",
                                        .type = "VEC2",
                                        .component_type = GL_FLOAT,
                                        .count = vertex_count,
                                        .element_bytes = 8,
                                        .encode = encode_texcoords};
    if (view->attributes & IPIA_VERTEX_CONFIDENCE)
        accessors[count++] = (accessor){.attribute = "_CONFIDENCE",
                                        .type = "SCALAR",
                                        .component_type = GL_FLOAT,
                                        .count = vertex_count,
                                        .element_bytes = 4,
                                        .encode = encode_confidence};
    const attribute_list *carried = &view->mesh->report.attributes;
    for (uint32_t k = 0; k < carried->count; k++)
        accessors[count++] =
            (accessor){.attribute = make_attribute_name(carried->names[k], names[k]),
                       .type = "SCALAR",
                       .component_type = GL_FLOAT,
                       .count = vertex_count,
                       .element_bytes = 4,
                       .encode = encode_values,
                       .attribute_index = k};
    return count;
}

static ipia_status write_glb_chunks(const mesh_view *view, const uint8_t *image, size_t image_bytes,
                                    output_file *out)
{
    double offset[3];
    compute_node_offset(view, offset);
    accessor accessors[MAX_ACCESSORS];
    char names[MAX_ATTRIBUTES][MAX_ATTRIBUTE_NAME_BYTES + 1];
    const size_t accessor_count = list_accessors(view, names, accessors);
    TRY(find_missing_values(view, out->path,
                            accessors + accessor_count - view->mesh->report.attributes.count));
    text_buffer json = {0};
    const size_t buffer_bytes =
        build_json_chunk(view, offset, accessors, accessor_count, image_bytes, &json);
    const size_t file_bytes = 28 + json.length + buffer_bytes;
    if (file_bytes > UINT32_MAX) {
        free(json.chars);
        return FAIL(IPIA_ERROR_LIMIT, "%s: a GLB file cannot exceed 4 GiB; write PLY", out->path);
    }
    output_write_bytes(out, "glTF", 4);
    output_write_bytes(out, (const uint32_t[]){2, (uint32_t)file_bytes, (uint32_t)json.length}, 12);
    output_write_bytes(out, "JSON", 4);
    write_text(out, &json);
    output_write_bytes(out, &(uint32_t){(uint32_t)buffer_bytes}, 4);
    output_write_bytes(out, "BIN", 4);
    TRY(write_mesh_elements(view, out, SUBMESH_FACES, encode_faces, 12));
    for (size_t i = 1; i < accessor_count; i++) {
        mesh_view attribute_view = *view;
        attribute_view.attribute_index = accessors[i].attribute_index;
        TRY(write_mesh_elements(&attribute_view, out, SUBMESH_VERTICES, accessors[i].encode,
                                accessors[i].element_bytes));
    }
    if (image) {
        output_write_bytes(out, image, image_bytes);
        output_write_bytes(out, "\0\0\0", 3 - (image_bytes + 3) % 4);
    }
    return IPIA_OK;
}

/* Returns a copy of the per-vertex array `values`, indexed by wedge, or NULL if `values` is NULL.
 */
static void *gather_by_wedge(const texture *t, const void *values, size_t size, bool *failed)
{
    char *copy = values ? malloc(t->wedge_count * size + 1) : NULL;
    *failed |= values && !copy;
    for (size_t k = 0; copy && k < t->wedge_count; k++)
        memcpy(copy + k * size, (const char *)values + t->wedge_vertices[k] * size, size);
    return copy;
}

ipia_status write_glb(const mesh_view *view, output_file *out)
{
    const ipia_mesh *mesh = view->mesh;
    const texture *t = &mesh->texture;
    if (!t->rgb)
        return write_glb_chunks(view, NULL, 0, out);
    bool failed = false;
    const ipia_mesh wedge_mesh = {
        .vertex_count = t->wedge_count,
        .face_count = mesh->face_count,
        .vertices = gather_by_wedge(t, mesh->vertices, 24, &failed),
        .faces = t->corner_wedges,
        .colors = NULL,
        .normals = gather_by_wedge(t, mesh->normals, 12, &failed),
        .confidence = gather_by_wedge(t, mesh->confidence, 4, &failed),
        .texture = *t,
        .report = mesh->report,
        .attribute_values = gather_by_wedge(t, mesh->attribute_values,
                                            8 * (size_t)mesh->report.attributes.count, &failed)};
    mesh_view textured = *view;
    textured.mesh = &wedge_mesh;
    textured.attributes &= ~IPIA_VERTEX_COLORS;
    uint8_t *image = NULL;
    size_t image_bytes = 0;
    ipia_status status =
        failed ? OUT_OF_MEMORY() : encode_png(t->rgb, t->resolution, &image, &image_bytes);
    if (status == IPIA_OK)
        status = write_glb_chunks(&textured, image, image_bytes, out);
    free(image);
    free(wedge_mesh.vertices);
    free(wedge_mesh.normals);
    free(wedge_mesh.confidence);
    free(wedge_mesh.attribute_values);
    return status;
}

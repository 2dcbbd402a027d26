#include "host/io/readers/e57/xml_section.h"

#include "host/io/text/numbers.h"
#include "host/model/crs_text.h"

#include <expat.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

enum { MAX_XML_DEPTH = 64, MAX_PATH_BYTES = 256 };
#define SCAN_PATH "/e57Root/data3D/vectorChild"

typedef struct parser_state {
    XML_Parser parser;
    e57_metadata *metadata;
    import_session *session;
    char path[MAX_PATH_BYTES]; /* of the current element; omits names that do not fit */
    size_t path_lengths[MAX_XML_DEPTH], depth;
    char content[64];
    size_t content_size;
    double scale, offset; /* of the current element's value */
    char normals_prefix[MAX_PATH_BYTES];
    const char *error;
    bool out_of_memory;
} parser_state;

static void abort_parsing(parser_state *p, const char *error)
{
    p->error = error;
    XML_StopParser(p->parser, XML_FALSE);
}

static span find_xml_attribute(const char **attributes, const char *name)
{
    for (; *attributes; attributes += 2)
        if (strcmp(attributes[0], name) == 0)
            return (span){attributes[1], attributes[1] + strlen(attributes[1])};
    return (span){name, name};
}

static double parse_number_or_default(span token, double default_value)
{
    double value = 0;
    return span_size(token) && parse_number(token, '.', &value) ? value : default_value;
}

/* Returns the part of the current path after `prefix`, or NULL if it does not match. */
static const char *match_path_prefix(const parser_state *p, const char *prefix)
{
    return strncmp(p->path, prefix, strlen(prefix)) == 0 ? p->path + strlen(prefix) : NULL;
}

static size_t find_name_index(const char *name, const char *const *names, size_t count)
{
    size_t k = 0;
    while (k < count && strcmp(name, names[k]) != 0)
        k++;
    return k;
}

static void parse_field_attributes(const char **attributes, size_t stream, e57_field *field)
{
    const span min_text = find_xml_attribute(attributes, "minimum"),
               max_text = find_xml_attribute(attributes, "maximum");
    *field =
        (e57_field){.is_present = true,
                    .is_float = equals_ignore_case(find_xml_attribute(attributes, "type"), "Float"),
                    .stream_index = stream,
                    .bits = 0,
                    .minimum = parse_number_or_default(min_text, NAN),
                    .maximum = parse_number_or_default(max_text, NAN),
                    .scale = parse_number_or_default(find_xml_attribute(attributes, "scale"), 1),
                    .offset = parse_number_or_default(find_xml_attribute(attributes, "offset"), 0)};
    if (field->is_float) {
        field->bits =
            equals_ignore_case(find_xml_attribute(attributes, "precision"), "single") ? 32 : 64;
        return;
    }
    field->raw_minimum = span_size(min_text) ? strtoll(min_text.begin, NULL, 10) : INT64_MIN;
    const uint64_t range =
        (uint64_t)(span_size(max_text) ? strtoll(max_text.begin, NULL, 10) : INT64_MAX) -
        (uint64_t)field->raw_minimum;
    field->bits = range ? 64 - __builtin_clzll(range) : 0;
}

static e57_role find_invalid_flag(span name, size_t field_role)
{
    if (field_role >= E57_SPHERICAL && field_role < E57_NORMAL)
        return field_role < E57_COLOR ? E57_SPHERICAL_INVALID : E57_COLOR_INVALID;
    return equals_ignore_case(name, "intensity")   ? E57_INTENSITY_INVALID
           : equals_ignore_case(name, "timeStamp") ? E57_TIME_INVALID
                                                   : E57_ROLE_COUNT;
}

static void add_field(const parser_state *p, e57_scan *scan, const char *name,
                      const char **attributes)
{
    static const char *const names[E57_FIRST_ATTRIBUTE] = {
        "cartesianX",
        "cartesianY",
        "cartesianZ",
        "sphericalRange",
        "sphericalAzimuth",
        "sphericalElevation",
        "colorRed",
        "colorGreen",
        "colorBlue",
        ":normalX",
        ":normalY",
        ":normalZ", /* these follow the namespace prefix of their extension */
        "cartesianInvalidState",
        "sphericalInvalidState",
        "isColorInvalid",
        "isIntensityInvalid",
        "isTimeStampInvalid",
        "rowIndex"};
    const span type = find_xml_attribute(attributes, "type");
    if (equals_ignore_case(type, "Structure") || equals_ignore_case(type, "Vector"))
        return;
    const span full_name = make_string_span(name);
    const size_t prefix_length = strlen(p->normals_prefix);
    name += strncmp(name, p->normals_prefix, prefix_length) == 0 && name[prefix_length] == ':'
                ? prefix_length
                : 0;
    const size_t field_role = find_name_index(name, names, E57_FIRST_ATTRIBUTE),
                 stream = scan->stream_count++;
    if (equals_ignore_case(type, "String"))
        return;
    const int attribute_index = register_field(p->session, full_name);
    if (field_role < E57_FIRST_ATTRIBUTE)
        parse_field_attributes(attributes, stream, &scan->fields[field_role]);
    if (attribute_index < 0)
        return;
    parse_field_attributes(attributes, stream,
                           &scan->fields[E57_FIRST_ATTRIBUTE + attribute_index]);
    scan->fields[E57_FIRST_ATTRIBUTE + attribute_index].invalid_flag =
        find_invalid_flag(full_name, field_role);
}

static void add_scan(parser_state *p)
{
    e57_metadata *metadata = p->metadata;
    if ((metadata->count & (metadata->count + 1)) == 0) { /* doubles the capacity */
        e57_scan *scans = realloc(metadata->scans, (2 * metadata->count + 1) * sizeof *scans);
        p->out_of_memory = !scans;
        if (!scans) {
            abort_parsing(p, "out of memory");
            return;
        }
        metadata->scans = scans;
    }
    metadata->scans[metadata->count++] =
        (e57_scan){.color_limits = {{NAN, NAN}, {NAN, NAN}, {NAN, NAN}}};
}

/* Tracks the namespace prefix that the file binds to the surface normals extension. */
static void update_normals_prefix(parser_state *p, const char **attributes)
{
    for (; *attributes; attributes += 2) {
        if (strncmp(attributes[0], "xmlns:", 6) != 0)
            continue;
        if (strstr(attributes[1], "surface_normals"))
            snprintf(p->normals_prefix, sizeof p->normals_prefix, "%s", attributes[0] + 6);
        else if (strcmp(attributes[0] + 6, p->normals_prefix) == 0)
            *p->normals_prefix = 0;
    }
}

static void handle_start_element(void *user, const char *name, const char **attributes)
{
    parser_state *p = user;
    if (p->error || p->depth + 1 == MAX_XML_DEPTH) {
        abort_parsing(p, p->error ? p->error : "elements nested too deeply");
        return;
    }
    const size_t end = p->path_lengths[p->depth], size = strlen(name);
    const bool fits = end + size + 2 < MAX_PATH_BYTES;
    if (fits) {
        p->path[end] = '/';
        memcpy(p->path + end + 1, name, size + 1);
    }
    p->path_lengths[++p->depth] = fits ? end + 1 + size : end;
    p->content_size = 0;
    update_normals_prefix(p, attributes);
    p->scale = parse_number_or_default(find_xml_attribute(attributes, "scale"), 1);
    p->offset = parse_number_or_default(find_xml_attribute(attributes, "offset"), 0);

    const char *subpath = fits ? match_path_prefix(p, SCAN_PATH) : NULL,
               *field = match_path_prefix(p, SCAN_PATH "/points/prototype/");
    if (subpath && !*subpath)
        add_scan(p);
    if (!subpath || p->error || p->metadata->count == 0)
        return;
    e57_scan *scan = &p->metadata->scans[p->metadata->count - 1];
    const char *codec = match_path_prefix(p, SCAN_PATH "/points/codecs/vectorChild/");
    if (field)
        add_field(p, scan, field, attributes);
    else if (codec && strcmp(codec, "bitPackCodec") != 0 && strncmp(codec, "inputs", 6) != 0)
        abort_parsing(p, "a codec other than bitPackCodec, which is not supported");
    else if (strcmp(subpath, "/points") == 0 &&
             !(parse_count(find_xml_attribute(attributes, "fileOffset"), &scan->section_offset) &&
               parse_count(find_xml_attribute(attributes, "recordCount"), &scan->count)))
        abort_parsing(p, "a points element without a valid fileOffset or recordCount");
}

static void handle_end_element(void *user, const char *name)
{
    static const char *const value_paths[] = {"pose/rotation/w",
                                              "pose/rotation/x",
                                              "pose/rotation/y",
                                              "pose/rotation/z",
                                              "pose/translation/x",
                                              "pose/translation/y",
                                              "pose/translation/z",
                                              "colorLimits/colorRedMinimum",
                                              "colorLimits/colorRedMaximum",
                                              "colorLimits/colorGreenMinimum",
                                              "colorLimits/colorGreenMaximum",
                                              "colorLimits/colorBlueMinimum",
                                              "colorLimits/colorBlueMaximum"};
    enum { VALUE_COUNT = sizeof value_paths / sizeof *value_paths };
    (void)name;
    parser_state *p = user;
    if (p->error)
        return;
    const char *subpath = match_path_prefix(p, SCAN_PATH "/");
    const size_t k = subpath && p->metadata->count
                         ? find_name_index(subpath, value_paths, VALUE_COUNT)
                         : VALUE_COUNT;
    if (k < VALUE_COUNT) {
        e57_scan *scan = &p->metadata->scans[p->metadata->count - 1];
        double *value = k < 4   ? &scan->rotation[k]
                        : k < 7 ? &scan->translation[k - 4]
                                : &scan->color_limits[(k - 7) / 2][(k - 7) % 2];
        *value =
            p->offset + p->scale * (p->content_size
                                        ? parse_number_or_default(
                                              (span){p->content, p->content + p->content_size}, NAN)
                                        : 0);
        if (!isfinite(*value))
            abort_parsing(p, "a pose or a limit that is not a number");
    }
    p->path[p->path_lengths[--p->depth]] = 0;
}

static void handle_character_data(void *user, const char *characters, int count)
{
    parser_state *p = user;
    if (strcmp(p->path, "/e57Root/coordinateMetadata") == 0 &&
        p->metadata->crs.length < MAX_CRS_BYTES)
        text_append(&p->metadata->crs, "%.*s", count, characters);
    for (int k = 0; k < count && p->content_size < sizeof p->content; k++)
        if ((unsigned char)characters[k] > ' ')
            p->content[p->content_size++] = characters[k];
}

/* E57 needs no DOCTYPE, and rejecting it rules out external entities and entity expansion. */
static void reject_doctype(void *user, const char *name, const char *system, const char *public_id,
                           int has_subset)
{
    (void)name;
    (void)system;
    (void)public_id;
    (void)has_subset;
    abort_parsing(user, "a document type declaration, which could define entities");
}

static ipia_status parse_xml(parser_state *p, const paged_file *pages)
{
    XML_SetUserData(p->parser, p);
    XML_SetElementHandler(p->parser, handle_start_element, handle_end_element);
    XML_SetCharacterDataHandler(p->parser, handle_character_data);
    XML_SetStartDoctypeDeclHandler(p->parser, reject_doctype);
    char buffer[16384];
    for (size_t offset = 0; offset == 0 || offset < pages->xml_size; offset += sizeof buffer) {
        const size_t remaining = pages->xml_size - offset,
                     size = remaining < sizeof buffer ? remaining : sizeof buffer;
        copy_logical_bytes(pages, pages->xml_offset + offset, size, buffer);
        if (XML_Parse(p->parser, buffer, (int)size, size == remaining) == XML_STATUS_OK)
            continue;
        if (p->out_of_memory || XML_GetErrorCode(p->parser) == XML_ERROR_NO_MEMORY)
            return OUT_OF_MEMORY();
        return FAIL(IPIA_ERROR_FORMAT, "line %lu of its XML, which starts at byte %zu: %s",
                    XML_GetCurrentLineNumber(p->parser),
                    get_physical_offset(pages, pages->xml_offset),
                    p->error ? p->error : XML_ErrorString(XML_GetErrorCode(p->parser)));
    }
    return p->metadata->crs.failed ? OUT_OF_MEMORY() : IPIA_OK;
}

ipia_status read_xml_section(const paged_file *pages, import_session *session,
                             e57_metadata *metadata)
{
    parser_state p = {.parser = XML_ParserCreate(NULL),
                      .metadata = metadata,
                      .session = session,
                      .normals_prefix = "nor"};
    if (!p.parser)
        return OUT_OF_MEMORY();
    const ipia_status status = parse_xml(&p, pages);
    XML_ParserFree(p.parser);
    return status;
}

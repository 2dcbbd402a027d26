/* Planar curves. A planar field is extruded and meshed like a surface, so that curves share its
 * component selection and trimming. The curves are the mesh's edges at the height of one layer of
 * grid corners. */
#include "host/algorithms/contour/surface.h"

#include <stdlib.h>

typedef struct segment_links {
    uint32_t *next;           /* by vertex, or NO_INDEX */
    uint8_t *has_predecessor; /* whether a segment ends at the vertex */
} segment_links;

static size_t link_segments(const ipia_mesh *extruded, double height, segment_links links)
{
    size_t count = 0;
    for (size_t i = 0; i < 3 * extruded->face_count; i++) {
        const uint32_t *face = extruded->faces + i / 3 * 3;
        const size_t from = face[i % 3], to = face[(i + 1) % 3], apex = face[(i + 2) % 3];
        const double *z = extruded->vertices + 2;
        /* The base of an outward triangle has the inside on its left. */
        if (z[3 * from] == height && z[3 * to] == height && z[3 * apex] > height) {
            links.next[from] = (uint32_t)to;
            links.has_predecessor[to] = 1;
            count++;
        }
    }
    return count;
}

/* Appends the polyline that starts at `v` to `curves`, and unlinks its segments. */
static void trace_polyline(const ipia_mesh *extruded, segment_links links, uint32_t v,
                           ipia_curves *curves)
{
    size_t end = curves->polyline_offsets[curves->count];
    while (v != NO_INDEX) {
        memcpy(curves->vertices + 2 * end++, extruded->vertices + 3 * (size_t)v,
               2 * sizeof(double));
        const uint32_t next = links.next[v];
        links.next[v] = NO_INDEX;
        v = next;
    }
    curves->polyline_offsets[++curves->count] = end;
}

static ipia_status chain_segments(const ipia_mesh *extruded, double height, segment_links links,
                                  ipia_curves *curves)
{
    memset(links.next, 0xFF, extruded->vertex_count * sizeof *links.next);
    const size_t segment_count = link_segments(extruded, height, links);
    if (segment_count == 0)
        return FAIL(IPIA_ERROR_DATA, "no curve passes through the points");
    curves->polyline_offsets = calloc(segment_count + 1, sizeof *curves->polyline_offsets);
    curves->vertices = malloc(4 * segment_count * sizeof *curves->vertices);
    if (!curves->polyline_offsets || !curves->vertices)
        return OUT_OF_MEMORY();
    /* The first pass traces the open curves from their start vertices, and the second the closed
     * ones. */
    for (int traces_loops = 0; traces_loops < 2; traces_loops++)
        for (uint32_t v = 0; v < extruded->vertex_count; v++)
            if (links.next[v] != NO_INDEX && (traces_loops || !links.has_predecessor[v]))
                trace_polyline(extruded, links, v, curves);
    return IPIA_OK;
}

ipia_status slice_curves(const ipia_mesh *extruded, double height, ipia_curves *curves)
{
    const size_t count = extruded->vertex_count;
    const segment_links links = {malloc(count * sizeof(uint32_t)), calloc(count, 1)};
    const ipia_status status = links.next && links.has_predecessor
                                   ? chain_segments(extruded, height, links, curves)
                                   : OUT_OF_MEMORY();
    free(links.next);
    free(links.has_predecessor);
    TRY(status);
    curves->report = extruded->report;
    curves->report.vertex_count = curves->polyline_offsets[curves->count];
    curves->report.face_count = 0;
    curves->report.component_count = curves->count;
    return IPIA_OK;
}

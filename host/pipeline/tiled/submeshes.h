/* The mesh as one submesh per tile, and the tables that stitch the submeshes together. */
#ifndef IPIA_HOST_PIPELINE_TILED_SUBMESHES_H
#define IPIA_HOST_PIPELINE_TILED_SUBMESHES_H

#include "host/pipeline/tiled/tiling.h"
#include "kernels/common/tiles/ownership.h"

/* A record of TABLE_RESULTS, written by surface.c. */
typedef struct tile_contour_result {
    uint32_t total_score;
    uint32_t score_histogram[MAX_COMPONENT_SCORE + 1]; /* see component_codes_args */
    float min_coverage;
} tile_contour_result;

enum {
    SEAM_GLOBAL_INDEX,
    SEAM_COVERAGE,
    /* The columns of TABLE_SEAMS after resolve_seams. */
    SEAM_IS_KEPT
};

/* A record of TABLE_SHARED_VERTICES: a vertex that other submeshes may also contain. It is
 * identified by the global indices `from` and `to` of the seam vertices at the ends of its edge. */
typedef struct shared_vertex {
    uint32_t from, to, submesh_index, vertex;
} shared_vertex;

/* A record of TABLE_RESULTS, written by trimming or by a submesh task. */
typedef struct submesh_metadata {
    bounding_box bounds;
    double area, volume, deviation;
    size_t cut_count;
    bool
        is_untrimmed; /* nothing was trimmed, so the submesh is in TABLE_VERTICES and TABLE_FACES */
    bool has_area_volume; /* write_submesh does not recompute `area` and `volume` */
} submesh_metadata;

/* A shared vertex that an earlier submesh, `owner`, also contains. */
typedef struct duplicate_seam_vertex {
    uint32_t submesh_index, vertex, owner,
        index; /* `index` is first local to `owner`, and then global */
} duplicate_seam_vertex;

/* The mapping from submesh vertices to global indices. It exists only on rank 0, which writes the
 * output. */
typedef struct stitched_mesh {
    disk_store *store;
    size_t submesh_count, vertex_count, face_count, cut_count;
    submesh_metadata *metadata;
    duplicate_seam_vertex *duplicates;      /* sorted by submesh and vertex */
    size_t *first_duplicate, *first_vertex; /* offsets by submesh, with a final total */
} stitched_mesh;

/* surface.c: meshes each tile, and stores the submesh that it owns. */
ipia_status contour_tiles(disk_store *store);
/* seams.c: merges the connected components across the seams, and selects those to keep. */
ipia_status resolve_seams(disk_store *store);
/* trim.c */
ipia_status trim_submeshes(disk_store *store);
/* submesh_pass.c */
ipia_status disk_for_each_submesh(pipeline *p, const submesh_task *task);
ipia_status disk_visit_data(pipeline *p, const store_visitor *visitor);

/* ---- submeshes.c ---- */

void write_vertex_chunk(table_set *tables, int table_index, const ipia_mesh *mesh);
ipia_status load_submesh(const table_set *tables, size_t submesh_index, bool is_untrimmed,
                         submesh_content kind, ipia_mesh *mesh);
/* Stores a trimmed submesh, with its bounds, area and volume. */
void write_submesh(disk_store *store, ipia_mesh *mesh, submesh_metadata metadata);
/* Updates the pipeline's submesh totals, after a pass has stored every submesh. */
void update_submesh_totals(disk_store *store);
/* The caller must call free_stitched_mesh, even after a failure. */
ipia_status stitch_submeshes(disk_store *store, stitched_mesh *stitched);
void free_stitched_mesh(const stitched_mesh *stitched);
/* `header` receives the counts and the report of the entire mesh, and must outlive the view. */
mesh_view create_stitched_view(const stitched_mesh *stitched, ipia_mesh *header);
/* Allocates the arrays of `merged`, and copies every submesh into them. */
ipia_status concatenate_submeshes(const mesh_view *view, ipia_mesh *merged);

#endif

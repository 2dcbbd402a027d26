/* Extraction of a field's zero level set as triangles on the device, and its trimming. */
#ifndef IPIA_HOST_ALGORITHMS_CONTOUR_SURFACE_H
#define IPIA_HOST_ALGORITHMS_CONTOUR_SURFACE_H

#include "host/algorithms/fit/field.h"
#include "host/model/mesh.h"
#include "kernels/common/contour/components.h"
#include "kernels/common/contour/vertices.h"

/* The untrimmed mesh of the zero level set. */
typedef struct isosurface {
    struct octree octree;
    cell_vertex *vertices;
    triangle *triangles;
    uint32_t *point_counts;
    uint32_t vertex_count, triangle_count;
    uint32_t *offsets;       /* see marching_cubes_args */
    const double *positions; /* rows of x, y, z, for a stored submesh that has no `vertices` */
} isosurface;

/* Per-vertex arrays. `support` is NULL if the surface is not trimmed. */
typedef struct vertex_support {
    float *support;
    float *confidence; /* or NULL */
    trim_parameters parameters;
} vertex_support;

typedef struct vertex_selection {
    uint32_t *is_kept; /* 1 or 0 for each vertex, with capacity for a prefix sum */
    uint32_t component_count;
    uint32_t seam_count; /* see trim_args */
} vertex_selection;

/* marching_cubes.c: `levels` is indexed by depth. `values` holds the field's values at the corners
 * of the octree's bricks, and march_cubes frees it. */
octree build_octree(const grid_level *levels, const pyramid *samples, int coarsest, int finest);
isosurface march_cubes(device *dev, const octree *tree, const float *values);
isosurface snap_vertices(device *dev, isosurface untrimmed);

/* support.c */
spline_levels get_field_levels(const ipia_field *field);
vertex_support compute_vertex_support(device *dev, const ipia_field *field,
                                      const isosurface *untrimmed);

/* components.c: raises the support in the gaps that are not openings; see trim_parameters. */
void close_small_gaps(device *dev, const isosurface *untrimmed, const vertex_support *support);
/* Raises the support in holes of up to `max_width`, which is a fraction of the domain's side. */
void fill_enclosed_holes(device *dev, const isosurface *untrimmed, const vertex_support *support,
                         float max_width);
/* Counts the points of each connected component. select_components keeps the components that have
 * enough, and frees the arrays in `args`. */
select_components_args count_points_by_component(device *dev, const isosurface *untrimmed,
                                                 const vertex_support *support);
vertex_selection select_components(device *dev, select_components_args args);

/* An untrimmed surface, with the support that determines which vertices are kept. */
typedef struct supported_surface {
    isosurface untrimmed;
    vertex_support support;
    const cell_vertex *original_vertices; /* before relocation, each on its grid edge */
    float (*normals)[3]; /* or NULL. A nonzero normal replaces the spline's gradient */
} supported_surface;

/* creases.c */
void relocate_vertices(device *dev, const ipia_field *field, supported_surface *surface);

/* extract_mesh.c */
isosurface contour_field(device *dev, const ipia_field *field);

/* The arrays are in device memory. */
typedef struct trimmed_surface {
    vertex_blend *blends; /* its vertices, as interpolations of the untrimmed ones */
    const triangle *faces;
    uint32_t cut_count; /* the last cut_count vertices are new */
} trimmed_surface;

/* Trims the surface to `selected`, and fills the faces of `mesh`. */
ipia_status trim_surface(device *dev, const isosurface *untrimmed, const vertex_selection *selected,
                         const vertex_support *support, ipia_mesh *mesh, trimmed_surface *result);
/* Fills the vertices and attributes of `mesh`. Also computes its area and volume if `trimmed` has
 * faces. */
ipia_status compute_mesh_attributes(device *dev, const ipia_field *field,
                                    const supported_surface *surface,
                                    const trimmed_surface *trimmed, ipia_mesh *mesh);
/* Stores a mesh's counts in `report`, and fails if it has no faces. */
ipia_status report_mesh_counts(run_report *report, size_t vertex_count, size_t face_count,
                               size_t component_count, size_t cut_count);

/* curves.c: the polylines of a planar field, from its extruded mesh. */
ipia_status slice_curves(const ipia_mesh *extruded, double height, ipia_curves *curves);

/* Labels each vertex with the lowest vertex index in its connected component. */
void label_components(device *dev, const label_components_args *args, uint32_t vertex_count,
                      uint32_t face_count);

#endif

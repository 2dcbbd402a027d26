/* The results: a triangle mesh, or planar polylines. */
#ifndef IPIA_HOST_MODEL_MESH_H
#define IPIA_HOST_MODEL_MESH_H

#include "host/model/report.h"

/* A wedge is a vertex with its texture coordinates in one chart. A vertex on a seam has one wedge
 * per chart. */
typedef struct texture {
    size_t resolution, wedge_count;
    uint32_t *corner_wedges;  /* 3 wedge indices per face */
    uint32_t *wedge_vertices; /* the vertex index of each wedge */
    float *uvs;               /* per wedge: u rightward and v downward, in [0, 1] */
    uint8_t *rgb;             /* NULL if there is no texture */
} texture;

enum { MESH_ARRAY_COUNT = IPIA_MESH_VALUES + 1 };

struct ipia_mesh {
    size_t vertex_count, face_count;
    double *vertices;
    uint32_t *faces;
    uint8_t *colors;
    float *normals, *confidence;
    struct texture texture;
    run_report report;
    char *report_json;
    double
        *attribute_values; /* per vertex, a row of the attributes in report.attributes; or NULL */

    /* Set for a mesh that is kept on a device, and otherwise NULL. See device/mesh_arrays.h. */
    struct device_storage *storage;
    ipia_tensor *tensors[MESH_ARRAY_COUNT];
};

struct ipia_curves {
    size_t count;
    size_t *polyline_offsets; /* count + 1 offsets into `vertices` */
    double *vertices;         /* rows of x, y */
    run_report report;
};

void free_mesh_arrays(const ipia_mesh *mesh);
void compute_mesh_bounds(const ipia_mesh *mesh, double min[3], double max[3]);
/* Returns the smallest cube that contains the box from `min` to `max`. */
domain_frame make_bounding_frame(const double min[3], const double max[3]);
void compute_mesh_face_normal(const ipia_mesh *mesh, size_t face, float normal[3]);

/* A part of the mesh, in host memory. Its seam_vertices also occur in other submeshes, with the
 * same seam_keys. So a stage either leaves those vertices unmoved and updates their indices, or
 * processes them identically in every submesh and replaces both arrays. */
typedef struct submesh {
    ipia_mesh *mesh;
    uint32_t *seam_vertices;
    size_t seam_count;
    uint64_t *seam_keys;
    bool has_new_boundary; /* the stage created new boundary edges */
} submesh;

#endif

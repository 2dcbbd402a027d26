#include "host/model/mesh.h"

#include <stdlib.h>

void compute_mesh_bounds(const ipia_mesh *mesh, double min[3], double max[3])
{
    for (int axis = 0; axis < 3; axis++) {
        min[axis] = INFINITY;
        max[axis] = -INFINITY;
    }
#pragma omp parallel for reduction(min : min[ : 3]) reduction(max : max[ : 3])
    for (size_t v = 0; v < mesh->vertex_count; v++) {
        UNROLL
        for (size_t axis = 0; axis < 3; axis++) {
            const double coordinate = mesh->vertices[3 * v + axis];
            min[axis] = coordinate < min[axis] ? coordinate : min[axis];
            max[axis] = coordinate > max[axis] ? coordinate : max[axis];
        }
    }
}

domain_frame make_bounding_frame(const double min[3], const double max[3])
{
    const double extent = fmax(max[0] - min[0], fmax(max[1] - min[1], max[2] - min[2]));
    return (domain_frame){{min[0], min[1], min[2]}, extent > 0 ? extent : 1};
}

void compute_mesh_face_normal(const ipia_mesh *mesh, size_t face, float normal[3])
{
    const uint32_t *corners = mesh->faces + 3 * face;
    const double inverse_cell_size = 1 / mesh->report.cell_size;
    float edges[2][3];
    for (size_t k = 0; k < 2; k++)
        for (size_t axis = 0; axis < 3; axis++)
            edges[k][axis] =
                (float)(inverse_cell_size * (mesh->vertices[3 * (size_t)corners[k + 1] + axis] -
                                             mesh->vertices[3 * (size_t)corners[0] + axis]));
    cross(edges[0], edges[1], normal);
    normalize(normal);
}

void free_mesh_arrays(const ipia_mesh *mesh)
{
    free(mesh->vertices);
    free(mesh->faces);
    free(mesh->colors);
    free(mesh->normals);
    free(mesh->confidence);
    free(mesh->attribute_values);
    free(mesh->texture.corner_wedges);
    free(mesh->texture.wedge_vertices);
    free(mesh->texture.uvs);
    free(mesh->texture.rgb);
}

size_t ipia_curves_count(const ipia_curves *curves)
{
    return curves->count;
}

const double *ipia_curves_polyline(const ipia_curves *curves, size_t index, size_t *count)
{
    const bool is_valid_index = index < curves->count;
    if (count)
        *count = is_valid_index
                     ? curves->polyline_offsets[index + 1] - curves->polyline_offsets[index]
                     : 0;
    return is_valid_index ? curves->vertices + 2 * curves->polyline_offsets[index] : NULL;
}

void ipia_curves_free(ipia_curves *curves)
{
    if (!curves)
        return;
    free(curves->polyline_offsets);
    free(curves->vertices);
    free(curves);
}

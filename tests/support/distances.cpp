#include "tests/support/distances.h"

#include <algorithm>
#include <cmath>

namespace
{

using TriangleCorners = std::array<Vec, 3>;

TriangleCorners get_corners(const Mesh &mesh, const Face &face)
{
    return {mesh.vertices[face[0]], mesh.vertices[face[1]], mesh.vertices[face[2]]};
}

bool projects_inside(const TriangleCorners &corners, Vec normal, Vec position)
{
    for (size_t k = 0; k < 3; k++)
        if (dot(cross(corners[(k + 1) % 3] - corners[k], position - corners[k]), normal) <= 0)
            return false;
    return true;
}

double compute_triangle_distance(const TriangleCorners &corners, Vec position)
{
    const Vec normal = cross(corners[1] - corners[0], corners[2] - corners[0]);
    if (projects_inside(corners, normal, position))
        return std::abs(dot(position - corners[0], normal)) / length(normal);
    double min_distance = INFINITY;
    for (size_t k = 0; k < 3; k++) {
        const Vec edge = corners[(k + 1) % 3] - corners[k];
        const double t = std::clamp(dot(position - corners[k], edge) / dot(edge, edge), 0.0, 1.0);
        min_distance = std::min(min_distance, length(position - corners[k] - t * edge));
    }
    return min_distance;
}

} // namespace

double compute_hausdorff_distance(const Mesh &source, const Mesh &target)
{
    double max_distance = 0;
    size_t nearest_face = 0; /* the face at which the next point's search starts */
    for (const Face &face : source.faces) {
        const TriangleCorners corners = get_corners(source, face);
        for (int i = 0; i <= 3; i++)
            for (int j = 0; i + j <= 3; j++) {
                const Vec position = corners[0] + i / 3.0 * (corners[1] - corners[0]) +
                                     j / 3.0 * (corners[2] - corners[0]);
                double min_distance = INFINITY;
                for (size_t k = 0, first_face = nearest_face;
                     k < target.faces.size() && min_distance > max_distance; k++) {
                    nearest_face = (first_face + k) % target.faces.size();
                    min_distance =
                        std::min(min_distance,
                                 compute_triangle_distance(
                                     get_corners(target, target.faces[nearest_face]), position));
                }
                max_distance = std::max(max_distance, min_distance);
            }
    }
    return max_distance;
}

bool has_self_intersection(const Mesh &mesh)
{
    for (const Face &face : mesh.faces) {
        const TriangleCorners corners = get_corners(mesh, face);
        const Vec normal = cross(corners[1] - corners[0], corners[2] - corners[0]);
        const auto is_outside_face = [&](uint32_t v) {
            return v != face[0] && v != face[1] && v != face[2];
        };
        for (const Face &other : mesh.faces)
            for (size_t k = 0; k < 3; k++) {
                const uint32_t u = other[k], v = other[(k + 1) % 3];
                const Vec p = mesh.vertices[u], q = mesh.vertices[v];
                const double p_height = dot(p - corners[0], normal),
                             q_height = dot(q - corners[0], normal);
                if (p_height * q_height < 0 && is_outside_face(u) && is_outside_face(v) &&
                    projects_inside(corners, normal,
                                    p + p_height / (p_height - q_height) * (q - p)))
                    return true;
            }
    }
    return false;
}

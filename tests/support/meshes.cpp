#include "tests/support/meshes.h"

#include <algorithm>
#include <numeric>

namespace
{

class UnionFind
{
public:
    explicit UnionFind(size_t size) : parent_(size)
    {
        std::iota(parent_.begin(), parent_.end(), 0);
    }

    /* Merges the sets of `a` and `b`. Returns 1 if they were different sets, and 0 otherwise. */
    long merge_sets(size_t a, size_t b)
    {
        a = find(a);
        b = find(b);
        parent_[a] = b;
        return a != b;
    }

private:
    size_t find(size_t i)
    {
        while (parent_[i] != i)
            i = parent_[i] = parent_[parent_[i]];
        return i;
    }

    std::vector<size_t> parent_;
};

struct HalfEdge {
    uint32_t from, to;
    size_t corner; /* 3 * face index + the index of `from` in the face */

    bool operator<(const HalfEdge &other) const
    {
        return from < other.from || (from == other.from && to < other.to);
    }
};

std::string format_count(long count, const std::string &noun)
{
    return std::to_string(count) + " " + noun + (count == 1 ? "" : "s");
}

Vec compute_area_vector(const Mesh &mesh, const Face &face)
{
    const Vec origin = mesh.vertices[face[0]];
    return 0.5 * cross(mesh.vertices[face[1]] - origin, mesh.vertices[face[2]] - origin);
}

template <class T, class Source>
std::vector<T> copy_to_vector(const Source *source, size_t count)
{
    const auto *items = reinterpret_cast<const T *>(source);
    return source ? std::vector<T>(items, items + count) : std::vector<T>();
}

} // namespace

double Mesh::get_report_value(const std::string &key) const
{
    return std::stod(report.substr(report.find('"' + key + "\":") + key.size() + 3));
}

std::string Mesh::describe_topology() const
{
    std::vector<HalfEdge> edges;
    edges.reserve(3 * faces.size());
    for (size_t c = 0; c < 3 * faces.size(); c++)
        edges.push_back({faces[c / 3][c % 3], faces[c / 3][(c + 1) % 3], c});
    std::sort(edges.begin(), edges.end());
    UnionFind components(vertices.size()), boundaries(vertices.size()), fans(edges.size());
    const auto vertex_count = static_cast<long>(vertices.size()),
               half_edge_count = static_cast<long>(edges.size());
    long component_count = vertex_count, fan_count = half_edge_count, boundary_count = 0,
         boundary_edge_count = 0;
    for (size_t i = 0; i < edges.size(); i++) {
        const HalfEdge &edge = edges[i], reverse = {edge.to, edge.from, 0};
        if (edge.from == edge.to || edge.to >= vertices.size() || (i > 0 && !(edges[i - 1] < edge)))
            return "an edge is degenerate, or has the same direction in two faces";
        component_count -= components.merge_sets(edge.from, edge.to);
        const auto twin = std::lower_bound(edges.begin(), edges.end(), reverse);
        if (twin != edges.end() && !(reverse < *twin)) {
            fan_count -=
                fans.merge_sets(edge.corner, twin->corner / 3 * 3 + (twin->corner + 1) % 3);
        } else {
            boundary_edge_count++;
            boundary_count += 1 - boundaries.merge_sets(edge.from, edge.to);
        }
    }
    if (fan_count != vertex_count)
        return "a vertex is unused, or joins separate fans of faces";
    const long euler_characteristic =
        vertex_count - (half_edge_count + boundary_edge_count) / 2 + half_edge_count / 3;
    return format_count(component_count, "part") + ", " + format_count(boundary_count, "border") +
           ", genus " +
           std::to_string((2 * component_count - boundary_count - euler_characteristic) / 2);
}

double Mesh::compute_area() const
{
    double sum = 0;
    for (const Face &face : faces)
        sum += length(compute_area_vector(*this, face));
    return sum;
}

double Mesh::compute_area_if(const std::function<bool(Vec, Vec)> &predicate) const
{
    double sum = 0;
    for (const Face &f : faces) {
        const Vec a = vertices[f[0]], b = vertices[f[1]], c = vertices[f[2]],
                  double_area_vector = cross(b - a, c - a);
        if (predicate(1.0 / 3 * (a + b + c), 1 / length(double_area_vector) * double_area_vector))
            sum += length(double_area_vector) / 2;
    }
    return sum;
}

double Mesh::compute_sliver_fraction() const
{
    double sliver_count = 0;
    for (const Face &face : faces) {
        bool is_sliver = false;
        for (size_t k = 0; k < 3; k++) {
            const Vec u = vertices[face[(k + 1) % 3]] - vertices[face[k]],
                      v = vertices[face[(k + 2) % 3]] - vertices[face[k]];
            is_sliver |= dot(u, v) > std::cos(M_PI / 18) * length(u) * length(v);
        }
        sliver_count += is_sliver;
    }
    return sliver_count / double(faces.size());
}

double Mesh::compute_volume() const
{
    double sum = 0;
    for (const Face &face : faces)
        sum += dot(vertices[face[0]], compute_area_vector(*this, face)) / 3;
    return sum;
}

Vec Mesh::compute_mean_normal() const
{
    Vec sum = {0, 0, 0};
    for (const Face &face : faces)
        sum = sum + compute_area_vector(*this, face);
    return 1 / compute_area() * sum;
}

double Mesh::compute_max_abs(const std::function<double(Vec)> &measure) const
{
    double max_value = 0;
    for (const Vec &vertex : vertices)
        max_value =
            std::isnan(measure(vertex)) ? INFINITY : std::max(max_value, std::abs(measure(vertex)));
    return max_value;
}

Mesh copy_mesh(const ipia_mesh *mesh)
{
    const size_t count = ipia_mesh_vertex_count(mesh);
    return {copy_to_vector<Vec>(ipia_mesh_vertices(mesh), count),
            copy_to_vector<Face>(ipia_mesh_faces(mesh), ipia_mesh_face_count(mesh)),
            copy_to_vector<uint8_t>(ipia_mesh_colors(mesh), 3 * count),
            copy_to_vector<float>(ipia_mesh_normals(mesh), 3 * count),
            copy_to_vector<float>(ipia_mesh_confidence(mesh), count),
            ipia_mesh_report(mesh)};
}

Handle<ipia_mesh> create_mesh_handle(const Cloud &cloud, const ipia_options &options,
                                     ipia_context *context)
{
    ipia_mesh *mesh = nullptr;
    throw_on_error(ipia_reconstruct(context, cloud.create_handle().get(), &options, &mesh));
    return {mesh, ipia_mesh_free};
}

Mesh reconstruct_mesh(const Cloud &cloud, ipia_options options, ipia_context *context)
{
    std::string messages;
    collect_messages(options, messages);
    Mesh mesh = copy_mesh(create_mesh_handle(cloud, options, context).get());
    mesh.messages = messages;
    return mesh;
}

Handle<ipia_field> fit_field(const Cloud &cloud, const ipia_options &options, ipia_context *context)
{
    ipia_field *field = nullptr;
    throw_on_error(ipia_fit(context, cloud.create_handle().get(), &options, &field));
    return {field, ipia_field_free};
}

void collect_messages(ipia_options &options, std::string &messages)
{
    options.user = &messages;
    options.log = [](void *user, int /*level*/, const char *message) {
        static_cast<std::string *>(user)->append(message).append("\n");
    };
}

bool contains(const std::string &text, const std::string &substring)
{
    return text.find(substring) != std::string::npos;
}

double compute_backface_fraction(const Mesh &mesh, Vec viewpoint)
{
    return mesh.compute_area_if([&](Vec centroid, Vec normal) {
        return dot(viewpoint - centroid, normal) < -0.1 * length(viewpoint - centroid);
    }) / mesh.compute_area();
}

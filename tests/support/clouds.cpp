#include "tests/support/clouds.h"

#include <random>
#include <stdexcept>

Vec operator+(Vec a, Vec b)
{
    return {a.x + b.x, a.y + b.y, a.z + b.z};
}

Vec operator-(Vec a, Vec b)
{
    return a + -1 * b;
}

Vec operator*(double factor, Vec v)
{
    return {factor * v.x, factor * v.y, factor * v.z};
}

bool operator==(Vec a, Vec b)
{
    return a.x == b.x && a.y == b.y && a.z == b.z;
}

double dot(Vec a, Vec b)
{
    return a.x * b.x + a.y * b.y + a.z * b.z;
}

Vec cross(Vec a, Vec b)
{
    return {a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

double length(Vec v)
{
    return std::sqrt(dot(v, v));
}

void throw_on_error(ipia_status status)
{
    if (status != IPIA_OK)
        throw std::runtime_error(ipia_last_error());
}

void Cloud::add(Vec point, Vec normal)
{
    points.push_back(point);
    normals.push_back(normal);
}

void Cloud::add(const Cloud &other)
{
    points.insert(points.end(), other.points.begin(), other.points.end());
    normals.insert(normals.end(), other.normals.begin(), other.normals.end());
}

Cloud Cloud::without_normals() const
{
    return {points, {}, colors, dimensions};
}

Cloud Cloud::with_flipped_normals() const
{
    Cloud flipped = *this;
    for (Vec &normal : flipped.normals)
        normal = -1 * normal;
    return flipped;
}

Cloud Cloud::with_transform(double scale, Vec translation) const
{
    Cloud transformed = *this;
    for (Vec &point : transformed.points)
        point = scale * point + translation;
    return transformed;
}

Cloud Cloud::filter_points(const std::function<bool(Vec)> &predicate) const
{
    Cloud subset{{}, {}, {}, dimensions};
    for (size_t i = 0; i < points.size(); i++)
        if (predicate(points[i]))
            subset.add(points[i], normals[i]);
    return subset;
}

Cloud Cloud::with_noise(double standard_deviation) const
{
    std::mt19937 random(1);
    std::normal_distribution<double> noise(0, standard_deviation);
    Cloud noisy = *this;
    for (Vec &point : noisy.points)
        point = point + Vec{noise(random), noise(random), noise(random)};
    return noisy;
}

Handle<ipia_cloud> Cloud::create_handle() const
{
    std::vector<double> xyz;
    std::vector<float> normal_components;
    for (const Vec &p : points)
        xyz.insert(xyz.end(), &p.x, &p.x + dimensions);
    for (const Vec &n : normals)
        normal_components.insert(normal_components.end(), &n.x, &n.x + dimensions);
    ipia_cloud *cloud = nullptr;
    throw_on_error(ipia_cloud_create(
        xyz.data(), normals.empty() ? nullptr : normal_components.data(),
        colors.empty() ? nullptr : colors.data(), points.size(), dimensions, &cloud));
    return {cloud, ipia_cloud_free};
}

Cloud make_sphere(int count)
{
    Cloud cloud;
    for (int i = 0; i < count; i++) {
        const double z = 1 - (2.0 * i + 1) / count, radius = std::sqrt(1 - z * z);
        const Vec position = {radius * std::cos(2.399963 * i), radius * std::sin(2.399963 * i), z};
        cloud.add(position, position);
    }
    return cloud;
}

Cloud make_torus(int ring_count)
{
    Cloud cloud;
    for (int ring = 0; ring < ring_count; ring++) {
        const Vec radial = {std::cos(2 * M_PI * ring / ring_count),
                            std::sin(2 * M_PI * ring / ring_count), 0};
        for (int i = 0; i < 100; i++) {
            const Vec normal =
                std::cos(M_PI * i / 50) * radial + Vec{0, 0, std::sin(M_PI * i / 50)};
            cloud.add(radial + 0.4 * normal, normal);
        }
    }
    return cloud;
}

double compute_torus_distance(Vec position)
{
    return std::hypot(std::hypot(position.x, position.y) - 1, position.z) - 0.4;
}

namespace
{

/* Divides `size` into equal intervals of about `spacing`, and returns their midpoints as fractions
 * of `size`. */
std::vector<double> compute_midpoints(double size, double spacing)
{
    std::vector<double> fractions(std::max(std::lround(size / spacing), 1L));
    for (size_t i = 0; i < fractions.size(); i++)
        fractions[i] = (static_cast<double>(i) + 0.5) / static_cast<double>(fractions.size());
    return fractions;
}

} // namespace

Cloud make_rectangle(Vec corner, Vec u, Vec v, double spacing)
{
    Cloud cloud;
    for (const double s : compute_midpoints(length(u), spacing))
        for (const double t : compute_midpoints(length(v), spacing))
            cloud.add(corner + s * u + t * v, cross(u, v));
    return cloud;
}

Cloud make_box(Vec size, double spacing)
{
    const Vec edges[3] = {{size.x, 0, 0}, {0, size.y, 0}, {0, 0, size.z}};
    Cloud cloud;
    for (int k = 0; k < 3; k++) {
        cloud.add(make_rectangle(edges[k], edges[(k + 1) % 3], edges[(k + 2) % 3], spacing));
        cloud.add(make_rectangle({0, 0, 0}, edges[(k + 2) % 3], edges[(k + 1) % 3], spacing));
    }
    return cloud;
}

Cloud revolve_profile(const std::vector<Vec> &profile, double spacing)
{
    Cloud cloud;
    for (size_t k = 1; k < profile.size(); k++) {
        const Vec segment = profile[k] - profile[k - 1];
        for (const double s : compute_midpoints(length(segment), spacing)) {
            const Vec position = profile[k - 1] + s * segment;
            for (const double t : compute_midpoints(2 * M_PI * position.x, spacing)) {
                const Vec radial = {std::cos(2 * M_PI * t), std::sin(2 * M_PI * t), 0};
                cloud.add(position.x * radial + Vec{0, 0, position.z},
                          segment.z * radial - Vec{0, 0, segment.x});
            }
        }
    }
    return cloud;
}

Cloud make_flower_curve(int count)
{
    Cloud cloud{{}, {}, {}, 2};
    for (int i = 0; i < count; i++) {
        const double angle = 2 * M_PI * i / count, radius = 1 + 0.3 * std::cos(6 * angle);
        const Vec radial = {std::cos(angle), std::sin(angle), 0},
                  tangent = {-radial.y, radial.x, 0};
        cloud.add(radius * radial, radius * radial + 1.8 * std::sin(6 * angle) * tangent);
    }
    return cloud;
}

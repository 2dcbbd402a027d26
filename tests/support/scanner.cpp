#include "tests/support/scanner.h"

#include <algorithm>
#include <random>

namespace
{

std::array<double, 3> to_array(Vec v)
{
    return {v.x, v.y, v.z};
}

} // namespace

void BoxScene::cast_ray(Vec origin, Vec direction, double max_range, Cloud &cloud) const
{
    Vec normal = {0, 0, 0};
    for (const Box &box : boxes) {
        for (size_t face = 0; face < 6; face++) {
            const size_t axis = face / 2;
            const double plane_coordinate = to_array(face % 2 ? box.max : box.min)[axis];
            const double range =
                (plane_coordinate - to_array(origin)[axis]) / to_array(direction)[axis];
            if (!(range > 0 && range < max_range) ||
                BoxScene{{box}}.compute_distance(origin + range * direction) > 1e-9)
                continue;
            const double normal_sign = to_array(direction)[axis] < 0 ? 1 : -1;
            max_range = range;
            normal = {axis == 0 ? normal_sign : 0, axis == 1 ? normal_sign : 0,
                      axis == 2 ? normal_sign : 0};
        }
    }
    if (length(normal) > 0)
        cloud.add(origin + max_range * direction, normal);
}

Cloud BoxScene::scan_from_tripod(Vec origin, double azimuth_step, double elevation_step,
                                 double max_range) const
{
    Cloud cloud;
    for (int column = 0; column < 360 / azimuth_step; column++) {
        for (int row = 0; row < 140 / elevation_step; row++) {
            const double azimuth = (column + 0.3) * azimuth_step * M_PI / 180,
                         elevation = (row * elevation_step - 60.1) * M_PI / 180;
            cast_ray(origin,
                     {std::cos(elevation) * std::cos(azimuth),
                      std::cos(elevation) * std::sin(azimuth), std::sin(elevation)},
                     max_range, cloud);
        }
    }
    return cloud;
}

Cloud BoxScene::scan_from_above(double side_length, double spacing) const
{
    Cloud cloud;
    for (int i = 0; i < side_length / spacing; i++)
        for (int j = 0; j < side_length / spacing; j++)
            cast_ray({(i + 0.5) * spacing, (j + 0.5) * spacing, 1000}, {0, 0, -1}, 2000, cloud);
    return cloud;
}

double BoxScene::compute_distance(Vec position) const
{
    double min_distance = INFINITY;
    for (const Box &box : boxes) {
        const Vec axis_distances = {std::max(box.min.x - position.x, position.x - box.max.x),
                                    std::max(box.min.y - position.y, position.y - box.max.y),
                                    std::max(box.min.z - position.z, position.z - box.max.z)};
        const double max_axis_distance =
            std::max({axis_distances.x, axis_distances.y, axis_distances.z});
        min_distance = std::min(min_distance, max_axis_distance < 0
                                                  ? -max_axis_distance
                                                  : length({std::max(axis_distances.x, 0.0),
                                                            std::max(axis_distances.y, 0.0),
                                                            std::max(axis_distances.z, 0.0)}));
    }
    return min_distance;
}

Cloud shuffle_points(Cloud cloud)
{
    std::shuffle(cloud.points.begin(), cloud.points.end(), std::mt19937(5));
    std::shuffle(cloud.normals.begin(), cloud.normals.end(), std::mt19937(5));
    return cloud;
}

Vec rotate_obliquely(Vec v, double radians)
{
    const Vec axis = {2.0 / 3, 1.0 / 3, 2.0 / 3};
    return std::cos(radians) * v + std::sin(radians) * cross(axis, v) +
           (1 - std::cos(radians)) * dot(axis, v) * axis;
}

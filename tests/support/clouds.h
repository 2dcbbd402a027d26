/* Generators of small, deterministic point clouds of known shapes. */
#ifndef IPIA_TESTS_SUPPORT_CLOUDS_H
#define IPIA_TESTS_SUPPORT_CLOUDS_H

#include "ipia.h"

#include <array>
#include <cmath>
#include <functional>
#include <memory>
#include <vector>

struct Vec {
    double x, y, z;
};

Vec operator+(Vec a, Vec b);
Vec operator-(Vec a, Vec b);
Vec operator*(double factor, Vec v);
bool operator==(Vec a, Vec b);
double dot(Vec a, Vec b);
Vec cross(Vec a, Vec b);
double length(Vec v);

template <class T>
using Handle = std::unique_ptr<T, void (*)(T *)>;

/* Unless `status` is IPIA_OK, throws ipia_last_error() as an exception, which fails the test. */
void throw_on_error(ipia_status status);

struct Cloud {
    std::vector<Vec> points, normals;
    std::vector<uint8_t> colors;
    int dimensions = 3;

    void add(Vec point, Vec normal);
    void add(const Cloud &other);
    Cloud without_normals() const;
    Cloud with_flipped_normals() const;
    Cloud with_transform(double scale, Vec translation) const;
    Cloud filter_points(const std::function<bool(Vec)> &predicate) const;
    Cloud with_noise(double standard_deviation) const;
    Handle<ipia_cloud> create_handle() const;
};

/* Returns `count` points on the unit sphere centered at the origin (a Fibonacci lattice). */
Cloud make_sphere(int count);

/* Returns a torus around the z axis with radii 1 and 0.4, as `ring_count` rings of 100 points. */
Cloud make_torus(int ring_count);
double compute_torus_distance(Vec position);

/* Returns a grid on the parallelogram spanned by `u` and `v`, with the normal u x v. */
Cloud make_rectangle(Vec corner, Vec u, Vec v, double spacing);

/* Returns the surface of the box from the origin to `size`, with outward normals. */
Cloud make_box(Vec size, double spacing);

/* Revolves the polyline `profile` of (radius, 0, z) around the z axis. The normals point to the
 * right of the polyline. */
Cloud revolve_profile(const std::vector<Vec> &profile, double spacing);

/* Returns `count` points on the planar curve r = 1 + 0.3 cos(6 angle). */
Cloud make_flower_curve(int count);

#endif

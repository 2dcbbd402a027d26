/* A mesh stored in standard containers, and its measurements. */
#ifndef IPIA_TESTS_SUPPORT_MESHES_H
#define IPIA_TESTS_SUPPORT_MESHES_H

#include "tests/support/clouds.h"

#include <string>

using Face = std::array<uint32_t, 3>;

struct Mesh {
    std::vector<Vec> vertices;
    std::vector<Face> faces;
    std::vector<uint8_t> colors;
    std::vector<float> normals, confidence;
    std::string report, messages;

    /* Returns the number after the first occurrence of `key` in the JSON report. */
    double get_report_value(const std::string &key) const;

    /* Returns a string such as "1 part, 0 borders, genus 1", or the reason why the mesh is not an
     * oriented manifold. */
    std::string describe_topology() const;

    double compute_area() const;
    /* Returns the area of the faces whose centroid and unit normal satisfy `predicate`. */
    double compute_area_if(const std::function<bool(Vec, Vec)> &predicate) const;
    double compute_volume() const;
    /* Returns the fraction of the faces that have an angle under 10 degrees. */
    double compute_sliver_fraction() const;
    Vec compute_mean_normal() const;
    /* Returns the maximum of |measure(vertex)| over the vertices, or infinity if one is NaN. */
    double compute_max_abs(const std::function<double(Vec)> &measure) const;
};

Mesh copy_mesh(const ipia_mesh *mesh);

Handle<ipia_mesh> create_mesh_handle(const Cloud &cloud, const ipia_options &options,
                                     ipia_context *context = nullptr);
Mesh reconstruct_mesh(const Cloud &cloud, ipia_options options = ipia_default_options(),
                      ipia_context *context = nullptr);
Handle<ipia_field> fit_field(const Cloud &cloud, const ipia_options &options,
                             ipia_context *context = nullptr);

/* Sets the log callback of `options` to append each message to `messages` as one line. */
void collect_messages(ipia_options &options, std::string &messages);

/* A substring predicate for EXPECT_PRED2. */
bool contains(const std::string &text, const std::string &substring);

/* Returns the fraction of the area that faces away from `viewpoint`. */
double compute_backface_fraction(const Mesh &mesh, Vec viewpoint);

#endif

#include "tests/support/files.h"

#include "tests/support/host.h"

#include <algorithm>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <sstream>

TemporaryDirectory::TemporaryDirectory()
    : path_(std::filesystem::temp_directory_path() / "ipia-test-XXXXXX")
{
    if (!mkdtemp(path_.data()))
        throw std::runtime_error("mkdtemp failed for " + path_);
}

TemporaryDirectory::~TemporaryDirectory()
{
    std::error_code ignored_error;
    std::filesystem::remove_all(path_, ignored_error);
}

std::string TemporaryDirectory::operator/(const std::string &name) const
{
    return path_ + "/" + name;
}

std::string TemporaryDirectory::write(const std::string &name, const std::string &content) const
{
    std::ofstream(*this / name, std::ios::binary) << content;
    return *this / name;
}

std::string read_file_content(const std::string &path)
{
    std::ostringstream content;
    content << std::ifstream(path, std::ios::binary).rdbuf();
    return content.str();
}

std::vector<std::string> list_files(const std::string &directory)
{
    std::vector<std::string> paths;
    for (const auto &entry : std::filesystem::recursive_directory_iterator(directory))
        if (!entry.is_directory())
            paths.push_back(entry.path());
    std::sort(paths.begin(), paths.end());
    return paths;
}

std::string format_as_text(const Cloud &cloud)
{
    std::ostringstream out;
    out.precision(17);
    for (size_t i = 0; i < cloud.points.size(); i++) {
        for (const Vec &v : {cloud.points[i], cloud.normals[i]}) {
            out << v.x << ' ' << v.y << ' ';
            if (cloud.dimensions == 3)
                out << v.z << ' ';
        }
        out << '\n';
    }
    return out.str();
}

Cloud read_cloud_files(const std::vector<std::string> &paths, const ipia_options *options)
{
    std::vector<const char *> c_paths(paths.size());
    std::transform(paths.begin(), paths.end(), c_paths.begin(),
                   [](const std::string &path) { return path.c_str(); });
    ipia_cloud *loaded = nullptr;
    throw_on_error(read_cloud(c_paths.data(), c_paths.size(), options, false, &loaded));
    const Handle<ipia_cloud> owner(loaded, ipia_cloud_free);
    const size_t count = ipia_cloud_count(loaded);
    Cloud cloud{std::vector<Vec>(count)};
    ipia_cloud_copy_points(loaded, reinterpret_cast<double *>(cloud.points.data()));
    for (const float *n = ipia_cloud_normals(loaded); n && cloud.normals.size() < count; n += 3)
        cloud.normals.push_back({n[0], n[1], n[2]});
    if (const uint8_t *colors = ipia_cloud_colors(loaded))
        cloud.colors.assign(colors, colors + 3 * count);
    return cloud;
}

std::string format_as_ply(const Cloud &cloud)
{
    std::string bytes = "ply\nformat binary_little_endian 1.0\nelement vertex " +
                        std::to_string(cloud.points.size()) +
                        "\nproperty float x\nproperty float y\nproperty float z\n";
    bytes +=
        cloud.normals.empty() ? "" : "property float nx\nproperty float ny\nproperty float nz\n";
    bytes += cloud.colors.empty()
                 ? ""
                 : "property uchar red\nproperty uchar green\nproperty uchar blue\n";
    bytes += "end_header\n";
    const auto append_vector = [&](Vec v) {
        const float components[3] = {float(v.x), float(v.y), float(v.z)};
        bytes.append(reinterpret_cast<const char *>(components), sizeof components);
    };
    for (size_t i = 0; i < cloud.points.size(); i++) {
        append_vector(cloud.points[i]);
        if (!cloud.normals.empty())
            append_vector(cloud.normals[i]);
        if (!cloud.colors.empty())
            bytes.append(reinterpret_cast<const char *>(&cloud.colors[3 * i]), 3);
    }
    return bytes;
}

Mesh read_ply_mesh(const std::string &path)
{
    const std::string bytes = read_file_content(path),
                      header = bytes.substr(0, bytes.find("end_header\n") + 11);
    const auto parse_count = [&](const std::string &element) {
        return std::stoul(header.substr(header.find(element) + element.size()));
    };
    const size_t color_bytes = contains(header, "uchar red") ? 3 : 0;
    const char *record_bytes = bytes.data() + header.size();
    Mesh mesh;
    mesh.faces.resize(parse_count("element face "));
    for (size_t remaining_count = parse_count("element vertex "); remaining_count > 0;
         remaining_count--, record_bytes += 12 + color_bytes) {
        float v[3];
        memcpy(v, record_bytes, sizeof v);
        mesh.vertices.push_back({v[0], v[1], v[2]});
        mesh.colors.insert(mesh.colors.end(), record_bytes + 12, record_bytes + 12 + color_bytes);
    }
    for (Face &face : mesh.faces) {
        memcpy(face.data(), record_bytes + 1, 12);
        record_bytes += 13;
    }
    return mesh;
}

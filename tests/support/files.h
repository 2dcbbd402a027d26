/* A temporary directory that its destructor removes, and file I/O for the tests. */
#ifndef IPIA_TESTS_SUPPORT_FILES_H
#define IPIA_TESTS_SUPPORT_FILES_H

#include "tests/support/meshes.h"

#include <string>

class TemporaryDirectory
{
public:
    TemporaryDirectory();
    ~TemporaryDirectory();
    TemporaryDirectory(const TemporaryDirectory &) = delete;
    TemporaryDirectory &operator=(const TemporaryDirectory &) = delete;

    std::string operator/(const std::string &name) const;

    /* Writes `content` to the file `name` in this directory, and returns the file's path. */
    std::string write(const std::string &name, const std::string &content) const;

private:
    std::string path_;
};

std::string read_file_content(const std::string &path);

/* Returns the sorted paths of the files in `directory` and its subdirectories. */
std::vector<std::string> list_files(const std::string &directory);

/* Formats `cloud` as rows of x y z nx ny nz, or of x y nx ny if it is planar. */
std::string format_as_text(const Cloud &cloud);

/* Formats `cloud` as a binary PLY file with float32 coordinates. */
std::string format_as_ply(const Cloud &cloud);
/* Reads a binary PLY file that ipia wrote with float32 coordinates and no attribute other than
 * colors. */
Mesh read_ply_mesh(const std::string &path);
/* Reads `paths` as one cloud. A mesh file contributes its vertices. */
Cloud read_cloud_files(const std::vector<std::string> &paths,
                       const ipia_options *options = nullptr);

#endif

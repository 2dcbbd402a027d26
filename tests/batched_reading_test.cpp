/* Reading a file in batches gives the same cloud as reading it at once. */
#include "tests/support/files.h"
#include "tests/support/host.h"

#include <gtest/gtest.h>

namespace
{

Handle<ipia_cloud> read_in_batches(const std::string &path, size_t batch_size, size_t &batch_count,
                                   std::string &messages)
{
    const TemporaryDirectory directory;
    const std::string temp_dir = directory / "";
    ipia_options options = ipia_default_options();
    collect_messages(options, messages);
    cloud_list list = {};
    import_session session = {&options, append_cloud, &list, 0, 0, batch_size, temp_dir.c_str()};
    ipia_status status = read_file(path.c_str(), &session);
    ipia_cloud *cloud = nullptr;
    batch_count = list.count;
    if (status == IPIA_OK)
        status = join_clouds(&list, session.metadata, &cloud);
    free_cloud_list(&list);
    ipia_cloud_free(session.metadata);
    EXPECT_EQ(status, IPIA_OK) << ipia_last_error();
    return {cloud, ipia_cloud_free};
}

std::vector<double> flatten_cloud(const ipia_cloud &cloud)
{
    std::vector<double> values(3 * cloud.count);
    ipia_cloud_copy_points(&cloud, values.data());
    for (size_t i = 0; cloud.normals && i < 3 * cloud.count; i++) {
        /* An OBJ's faces are accumulated into its normals, so compare only the direction. */
        const float *n = cloud.normals + i / 3 * 3;
        values.push_back(std::round(100 * cloud.normals[i] / (std::sqrt(dot(n, n)) + 1e-30)));
    }
    if (cloud.colors)
        values.insert(values.end(), cloud.colors, cloud.colors + 3 * cloud.count);
    for (size_t i = 0, scan = 0; cloud.scans && i < cloud.count; i++) {
        while (scan + 1 < cloud.scan_count && cloud.scans[scan + 1].first <= i)
            scan++;
        values.insert(values.end(), cloud.scans[scan].position, cloud.scans[scan].position + 3);
    }
    return values;
}

TEST(BatchedReading, MatchesUnbatchedReadingForEveryFormat)
{
    const char *data_directory = getenv("IPIA_TEST_CLOUDS"); /* overrides the data directory */
    size_t split_file_count = 0, file_count = 0;
    for (const std::string &path :
         list_files(data_directory ? data_directory : IPIA_SOURCE "/tests/data")) {
        const char *name = path.c_str();
        ipia_cloud *loaded = nullptr;
        if (read_cloud(&name, 1, nullptr, false, &loaded) != IPIA_OK)
            continue;
        const Handle<ipia_cloud> expected = {loaded, ipia_cloud_free};
        size_t batch_count = 0;
        std::string messages;
        const Handle<ipia_cloud> merged =
            read_in_batches(path, expected->count / 4 + 1, batch_count, messages);
        EXPECT_TRUE(contains(messages, "passed over the normals") ||
                    (merged && flatten_cloud(*merged) == flatten_cloud(*expected)))
            << path;
        split_file_count += batch_count > 1;
        file_count++;
    }
    EXPECT_GT(file_count, 15U);
    EXPECT_GT(split_file_count, file_count / 2);
}

} // namespace

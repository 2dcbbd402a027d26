/* Every input format: valid files give the expected values, and invalid files a specific error. */
#include "tests/support/allocations.h"
#include "tests/support/files.h"
#include "tests/support/host.h"
#include "tests/support/meshes.h"

#include <gtest/gtest.h>

#include <random>

namespace
{

using namespace std::string_literals;

/* Returns the cloud that tests/data/generate.py writes. */
Cloud make_expected_cloud()
{
    Cloud cloud;
    for (int i = 0; i < 12; i++) {
        cloud.add({7 * i % 12 - 4.0, 1.0 * (i * i % 7), 5 * i % 11 - 2.0},
                  i % 2 ? Vec{0.6F, 0, -0.8F} : Vec{0, -1, 0});
        cloud.colors.insert(cloud.colors.end(),
                            {static_cast<uint8_t>(20 * i), static_cast<uint8_t>(255 - i), 7});
    }
    return cloud;
}

std::string get_data_path(const std::string &name)
{
    return IPIA_SOURCE "/tests/data/" + name;
}

Cloud read_from_string(const std::string &content, const ipia_options *options = nullptr)
{
    return read_cloud_files({TemporaryDirectory().write("cloud", content)}, options);
}

std::string get_read_error(const std::string &content)
{
    try {
        return "read " + std::to_string(read_from_string(content).points.size()) + " points";
    } catch (const std::runtime_error &error) {
        return error.what();
    }
}

class Format : public testing::TestWithParam<const char *>
{
};

TEST_P(Format, ReadsExpectedValuesRegardlessOfFileName)
{
    const Cloud expected = make_expected_cloud();
    ASSERT_FALSE(list_files(get_data_path(GetParam())).empty());
    for (const std::string &path : list_files(get_data_path(GetParam()))) {
        const std::string name = path.substr(path.rfind('/'));
        const Cloud cloud = read_from_string(read_file_content(path));
        EXPECT_TRUE(cloud.points == expected.points) << name;
        EXPECT_TRUE(contains(name, "normals") ? cloud.normals == expected.normals
                                              : cloud.normals.empty())
            << name;
        EXPECT_TRUE(contains(name, "colors") ? cloud.colors == expected.colors
                                             : cloud.colors.empty())
            << name;
    }
}

/* Truncates the fuzzers' seed files at every length, and corrupts random bytes. Each copy is a
 * separate allocation, so that AddressSanitizer detects any out-of-bounds read. */
TEST_P(Format, CorruptFilesGiveCloudOrErrorMessage)
{
    std::mt19937 random(3);
    const ipia_options options = ipia_default_options();
    const long initial_allocations = count_live_allocations();
    for (const std::string &path : list_files(get_data_path(GetParam()))) {
        const std::string content = read_file_content(path);
        for (size_t trial = 1; trial < content.size() + 400; trial++) {
            std::vector<char> bytes(content.data(),
                                    content.data() + std::min(trial, content.size()));
            for (size_t k = 0; trial > content.size() && k <= trial % 3; k++)
                bytes[random() % bytes.size()] =
                    trial % 2 ? "9-\n e.\xFF"[random() % 8] : static_cast<char>(random());
            set_error("%s", "");
            ipia_cloud *cloud = nullptr;
            const ipia_status status =
                read_bytes({bytes.data(), bytes.data() + bytes.size()}, &options, &cloud);
            ASSERT_TRUE(status == IPIA_OK ? cloud->count <= bytes.size()
                                          : !cloud && *ipia_last_error())
                << path << trial;
            ipia_cloud_free(cloud);
        }
    }
    EXPECT_EQ(count_live_allocations(), initial_allocations);
}

INSTANTIATE_TEST_SUITE_P(Each, Format,
                         testing::Values("ply", "pcd", "las", "laz", "e57", "ptx", "obj", "off",
                                         "columns"),
                         [](const auto &test) { return test.param; });

TEST(Reading, ReportsTruncatedFiles)
{
    for (const char *name : {"ply/little-normals-colors.ply", "ply/ascii-normals-colors.ply",
                             "pcd/binary-normals-colors.pcd", "pcd/compressed-normals-colors.pcd",
                             "las/1.2-colors.las", "ptx/two-scans-colors.ptx", "off/plain.off",
                             "columns/intensity-colors.pts"}) {
        const std::string content = read_file_content(get_data_path(name));
        EXPECT_PRED2(contains, get_read_error(content.substr(0, content.size() - 40)), "cut off")
            << name;
    }
}

TEST(Reading, ErrorsNameFileLocationAndCause)
{
    const std::string ply = "ply\nformat binary_little_endian 1.0\nelement vertex "
                            "999999999999\nproperty float x\nproperty float y\n";
    std::string laz = read_file_content(get_data_path("las/1.2-colors.las"));
    laz[104] = '\x83';
    const std::pair<std::string, const char *> cases[] = {
        {"", "/cloud: is empty"},
        {"x,y,z\n", "holds no points"},
        {"nan 1 2\n1 inf 2\n", "no finite points"},
        {"1 2 3\n4 5 6\n7 oops 9\n1 2 4\n", "line 3, column 2: 'oops' is not a number"},
        {"1 2 3\n4 5 6\n7 8\n1 2 4\n", "line 3 has 2 of 3 values"},
        {"X\tY\tZ\nabout 1.5\t2\t3\n4\t5\t6\n7\t8\t9\n1\t1\t0\n", "line 2, column 1"},
        {"1 .5 .2 .3\n2 .1 .7 .9\n3 .4 .4 .1\n4 .8 .3 .3\n", "--columns"},
        {".5 .2 .3 10 20 30 40\n.1 .7 .9 50 60 70 80\n", "--columns"},
        {"1,234\t567\t12\n2,345\t1,678\t13\n", "thousands"},
        {"lat,lon,height\n47.1,8.2,400\n47.2,8.3,410\n", "project them"},
        {ply + "property float z\nend_header\n123456789012",
         "promises 999999999999 records, and it holds 1"},
        {ply + "end_header\n", "no z coordinate"},
        {ply + "property quad z\nend_header\n", "line 6 has an unknown type"},
        {laz, "LAZ"},
        {"ASTM-E57\0\0\0"s, "cut off"},
        {"\1\2\3\4\5\0"s, "not text"},
    };
    for (const auto &[content, expected_message] : cases)
        EXPECT_PRED2(contains, get_read_error(content), expected_message);
}

TEST(Reading, ParsesCommonDelimitersHeadersAndNumberFormats)
{
    const std::vector<Vec> expected = {{1.5, -2, 3e-3}, {665187.522077, 5648349.895035, 0.25}};
    for (const char *content : {
             "1.5 -2 0.003\n665187.522077 5648349.895035 .25",
             "  +1.5\t-2.   3E-3 \r\n\r\n6.65187522077e+05\t5648349.895035 0.25\r\n\x1A",
             "1.5,-2,3d-3\r665187.522077, 5648349.895035, 0.25\r",
             "1,5;-2;0,003\n;;\n665187,522077;5648349,895035;0,25\n",
             "\"1,5\",\"-2\",\"0,003\"\n\"665187,522077\",\"5648349,895035\",\"0,25\"\n",
             "Site 4, day 2\n# a "
             "note\nName|Northing|Easting|Elevation\nP1|-2|1.5|0.003\nP2|5648349.895035|665187."
             "522077|0.25\n",
             "z (m) y (m) x (m)\n0.003 \u22122 1.5\n0.25 5648349.895035 665187.522077\n",
             "PLY\nFORMAT ASCII 1.0\nELEMENT VERTEX 2\nPROPERTY DOUBLE X\nPROPERTY DOUBLE "
             "Y\nPROPERTY DOUBLE Z\nEND_HEADER\n1,5 -2 0,003\n665187,522077 5648349,895035 0,25\n",
         })
        EXPECT_TRUE(read_from_string(content).points == expected) << content;
}

TEST(Reading, ColumnsOptionResolvesAmbiguousLayout)
{
    ipia_options options = ipia_default_options();
    options.columns = "z,y,x,_,r,g,b";
    const Cloud cloud = read_from_string(".5 .2 .3 10 20 30 40\n", &options);
    EXPECT_TRUE(cloud.points.at(0) == (Vec{0.3, 0.2, 0.5}));
    EXPECT_EQ(cloud.colors, (std::vector<uint8_t>{20, 30, 40}));
}

TEST(Reading, WarnsOfSkippedPointsAndIgnoredNormals)
{
    ipia_options options = ipia_default_options();
    std::string messages;
    collect_messages(options, messages);
    EXPECT_EQ(
        read_from_string("x,y,z,nx,ny\n1,2,3,0,1\nNaN,2,3,0,1\n4,,6,0,1\n", &options).points.size(),
        1U);
    EXPECT_PRED2(contains, messages, "skipped 2 points");
    EXPECT_PRED2(contains, messages, "ignored the normals");
}

TEST(Reading, MergesMultipleFiles)
{
    const Cloud cloud = read_cloud_files(
        {get_data_path("ply/little-normals-colors.ply"), get_data_path("las/1.2-colors.las")});
    Cloud expected = make_expected_cloud();
    expected.add(make_expected_cloud());
    EXPECT_TRUE(cloud.points == expected.points);
    EXPECT_EQ(cloud.colors.at(3 * 13), 20);
}

TEST(Reading, LargeTextFilePreservesOrderAndPrecision)
{
    const Cloud cloud = make_sphere(20000).with_transform(1000, {665187, -5648349, 0});
    const Cloud loaded = read_from_string(format_as_text(cloud) + std::string(1 << 20, ' ') + "\n");
    EXPECT_TRUE(loaded.points == cloud.points);
    EXPECT_EQ(loaded.normals.size(), cloud.points.size());
}

TEST(Reading, PreservesScanOrigins)
{
    const std::string path = get_data_path("ptx/two-scans-colors.ptx");
    const char *name = path.c_str();
    ipia_cloud *cloud = nullptr;
    throw_on_error(ipia_cloud_read(&name, 1, nullptr, &cloud));
    const Handle<ipia_cloud> owner(cloud, ipia_cloud_free);
    ASSERT_EQ(cloud->scan_count, 2U);
    EXPECT_EQ(cloud->scans[1].first, 6U);
    EXPECT_EQ(cloud->scans[1].position[1], 20);
}

TEST(Clouds, DetectsNonFiniteFloatAtAnyIndex)
{
    const size_t count = 2500;
    std::mt19937 random(3);
    for (int trial = 0; trial < 200; trial++) {
        ipia_cloud *cloud = nullptr;
        ASSERT_EQ(cloud_allocate(count, {false, true, false}, &cloud), IPIA_OK);
        auto *xyz = static_cast<float *>(cloud->xyz);
        std::fill_n(xyz, 3 * count, 1.0F);
        std::fill_n(cloud->normals, 3 * count, 1.0F);
        const size_t min_index = random() % (3 * count), index_stride = 3 + random() % count;
        xyz[min_index] = -2;
        xyz[(min_index + index_stride) % (3 * count)] = trial % 2 ? NAN : -INFINITY;
        xyz[(min_index + 2 * index_stride) % (3 * count)] = 5;
        cloud->normals[min_index] = NAN;
        cloud_finalize(cloud);
        EXPECT_EQ(cloud->count, count - 1);
        EXPECT_EQ(cloud->unusable_normal_count, 1U);
        for (size_t axis = 0; axis < 3; axis++) {
            EXPECT_EQ(cloud->min[axis], axis == min_index % 3 ? -2 : 1);
            EXPECT_EQ(cloud->max[axis], axis == (min_index + 2 * index_stride) % 3 ? 5 : 1);
        }
        ipia_cloud_free(cloud);
    }
}

TEST(NumberParsing, IsWithinOneUlpOfStrtod)
{
    std::mt19937 random(5);
    for (int i = 0; i < 20000; i++) {
        char digits[400];
        const double value = (static_cast<double>(random()) - 2e9) / 7 * std::pow(10, i % 90 - 55);
        const int size = snprintf(digits, sizeof digits, i % 2 ? "%.*e" : "%.*f", i % 23, value);
        const double expected = strtod(digits, nullptr);
        double general_result = NAN, fast_path_result = NAN;
        ASSERT_TRUE(parse_number({digits, digits + size}, '.', &general_result)) << digits;
        ASSERT_EQ(std::nextafter(general_result, expected), expected) << digits;
        if (scan_simple_number(digits, digits + size, '.', &fast_path_result) == digits + size) {
            ASSERT_EQ(std::nextafter(fast_path_result, expected), expected) << digits;
        }
    }
}

} // namespace

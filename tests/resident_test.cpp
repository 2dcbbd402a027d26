/* Clouds, meshes and queries whose arrays stay on the device. */
#include "tests/support/backends.h"

namespace
{

class DeviceResident : public BackendTest
{
protected:
    /* Creates a cloud from one interleaved device array of positions, normals and colors divided by
     * `color_divisor`, as in a tensor. */
    ipia_status try_create_cloud(const Cloud &cloud, ipia_cloud **device_cloud,
                                 double color_divisor = 255)
    {
        std::vector<double> table;
        for (size_t i = 0; i < cloud.points.size(); i++) {
            const Vec position = cloud.points[i], normal = cloud.normals[i];
            table.insert(table.end(),
                         {position.x, position.y, position.z, normal.x, normal.y, normal.z});
            for (size_t c = 0; c < 3; c++)
                table.push_back(cloud.colors[3 * i + c] / color_divisor);
        }
        const double *rows = upload(table);
        const ipia_array points = {rows, {9, 1}, IPIA_FLOAT64},
                         normals = {rows + 3, {9, 1}, IPIA_FLOAT64},
                         colors = {rows + 6, {9, 1}, IPIA_FLOAT64};
        const source_arrays source = {.points = &points,
                                      .normals = &normals,
                                      .colors = &colors,
                                      .count = cloud.points.size()};
        const ipia_status status = resident_create(dev->backend.ops, 0, &source, device_cloud);
        device_free(dev, rows);
        return status;
    }

    Handle<ipia_cloud> create_resident_cloud(const Cloud &cloud)
    {
        ipia_cloud *device_cloud = nullptr;
        throw_on_error(try_create_cloud(cloud, &device_cloud));
        return {device_cloud, ipia_cloud_free};
    }

    static Mesh reconstruct_from_handle(const ipia_cloud *cloud, const ipia_options &mesh_options,
                                        ipia_context *mesh_context)
    {
        ipia_mesh *mesh = nullptr;
        throw_on_error(ipia_reconstruct(mesh_context, cloud, &mesh_options, &mesh));
        return copy_mesh(Handle<ipia_mesh>(mesh, ipia_mesh_free).get());
    }

    template <class T>
    std::vector<T> read_tensor(ipia_tensor *tensor, size_t count)
    {
        const Handle<ipia_tensor> owned(tensor, ipia_tensor_free);
        return download(static_cast<const T *>(ipia_tensor_data(tensor)), count);
    }

    ipia_array upload_rows(const std::vector<Vec> &rows)
    {
        return {upload(rows), {3, 1}, IPIA_FLOAT64};
    }

    /* Returns a colored sphere plus an outlier, a non-finite point and a point with a zero normal.
     */
    static Cloud make_defective_sphere()
    {
        Cloud cloud = make_sphere(20000);
        cloud.add({500, 0, 0}, {1, 0, 0});
        cloud.add({NAN, 0, 0}, {1, 0, 0});
        cloud.add({0, 0, 1}, {0, 0, 0});
        for (size_t k = 0; k < 3 * cloud.points.size(); k++)
            cloud.colors.push_back(static_cast<uint8_t>(k % 3 * 100 + k / 3000));
        return cloud;
    }
};

TEST_P(DeviceResident, GivesSameMeshWithoutHostRoundTrip)
{
    const Cloud cloud = make_defective_sphere();
    options.resolution = 16;
    const Mesh expected = compute_mesh(cloud),
               mesh = reconstruct_from_handle(create_resident_cloud(cloud).get(), options, context);
    EXPECT_TRUE(mesh.vertices == expected.vertices);
    EXPECT_EQ(mesh.colors, expected.colors);
    EXPECT_EQ(mesh.get_report_value("points_dropped"), 2);
    if (dev->backend.ops->shares_host_memory)
        return;
    const double cloud_bytes = 39 * 20000;
    EXPECT_LT(mesh.get_report_value("bytes_uploaded"),
              expected.get_report_value("bytes_uploaded") - 0.9 * cloud_bytes);
    EXPECT_LT(mesh.get_report_value("bytes_downloaded"),
              expected.get_report_value("bytes_downloaded") + 0.5 * cloud_bytes);
}

TEST_P(DeviceResident, FiltersHostCloudOnDeviceWithSingleUpload)
{
    if (dev->backend.ops->shares_host_memory)
        GTEST_SKIP() << "nothing is uploaded";
    Cloud cloud = make_sphere(20000);
    cloud.add(make_sphere(200).with_transform(0.3, {12, 0, 0}));
    options.resolution = 32;
    const Mesh mesh = compute_mesh(cloud);
    EXPECT_EQ(mesh.get_report_value("points_dropped"), 0);
    const double cloud_bytes = 36 * 20200;
    EXPECT_GT(mesh.get_report_value("bytes_downloaded"), sizeof(outlier_occupancy));
    EXPECT_LT(mesh.get_report_value("bytes_uploaded"), 1.5 * cloud_bytes);
}

TEST_P(DeviceResident, CloudIsUsableFromHostAndCpuBackend)
{
    const Cloud cloud = make_defective_sphere();
    const Handle<ipia_cloud> device_cloud = create_resident_cloud(cloud),
                             host_cloud = cloud.create_handle();
    ASSERT_EQ(ipia_cloud_count(device_cloud.get()), 20002U);
    std::vector<Vec> points(20002), expected(20002);
    ipia_cloud_copy_points(device_cloud.get(), &points[0].x);
    ipia_cloud_copy_points(host_cloud.get(), &expected[0].x);
    EXPECT_TRUE(points == expected);
    EXPECT_EQ(
        memcmp(ipia_cloud_colors(device_cloud.get()), ipia_cloud_colors(host_cloud.get()), 60006),
        0);
    options.backend = IPIA_BACKEND_CPU;
    options.resolution = 16;
    EXPECT_TRUE(reconstruct_from_handle(device_cloud.get(), options, nullptr).vertices ==
                reconstruct_mesh(cloud, options).vertices);
}

TEST_P(DeviceResident, RejectsOutOfRangeColors)
{
    ipia_cloud *device_cloud = nullptr;
    for (const double color_divisor : {0.5, -255.0}) {
        EXPECT_EQ(try_create_cloud(make_defective_sphere(), &device_cloud, color_divisor),
                  IPIA_ERROR_ARGUMENT);
        EXPECT_PRED2(contains, ipia_last_error(), "0 to 255");
    }
    EXPECT_EQ(device_cloud, nullptr);
}

TEST_P(DeviceResident, CropKeepsSensorsAndAttributesOnDevice)
{
    Cloud cloud = make_sphere(4000).without_normals();
    cloud.points.push_back({NAN, 0, 0});
    std::vector<Vec> sensors;
    std::vector<double> heights, host_values;
    std::vector<int64_t> labels;
    for (const Vec point : cloud.points) {
        const double x = std::fabs(point.x), y = std::fabs(point.y), z = std::fabs(point.z);
        sensors.push_back(x > y && x > z ? Vec{std::copysign(4, point.x), 0, 0}
                          : y > z        ? Vec{0, std::copysign(4, point.y), 0}
                                         : Vec{0, 0, std::copysign(4, point.z)});
        heights.push_back(point.z);
        labels.push_back(point.y > 0 ? 7 : -2);
        host_values.insert(host_values.end(), {point.z, static_cast<double>(labels.back())});
    }
    options.carry = "height";
    options.carry_labels = "side";
    options.crop = "-2,-2,0.25,2";
    options.resolution = 20;
    attribute_list attribute_specs;
    throw_on_error(parse_attribute_list(&options, &attribute_specs));
    const ipia_array points = upload_rows(cloud.points), sensor_rows = upload_rows(sensors);
    ipia_array fields[] = {{upload(heights), {1}, IPIA_FLOAT64}, {upload(labels), {1}, IPIA_INT64}};
    const source_arrays source = {&points, nullptr,          nullptr,       &sensor_rows,
                                  fields,  &attribute_specs, sensors.size()};

    ipia_cloud *clouds[2] = {};
    throw_on_error(resident_create(dev->backend.ops, 0, &source, &clouds[0]));
    throw_on_error(ipia_cloud_create_carrying(&cloud.points[0].x, nullptr, nullptr, &sensors[0].x,
                                              host_values.data(), sensors.size(), &options,
                                              &clouds[1]));
    std::vector<double> values[2];
    Mesh meshes[2];
    for (int k = 0; k < 2; k++) {
        ipia_mesh *mesh = nullptr;
        throw_on_error(ipia_reconstruct(context, clouds[k], &options, &mesh));
        meshes[k] = copy_mesh(mesh);
        values[k].assign(ipia_mesh_values(mesh),
                         ipia_mesh_values(mesh) + 2 * meshes[k].vertices.size());
        ipia_mesh_free(mesh);
        ipia_cloud_free(clouds[k]);
    }
    EXPECT_TRUE(meshes[0].vertices == meshes[1].vertices);
    EXPECT_EQ(values[0], values[1]);
    EXPECT_LT(meshes[0].compute_max_abs([](Vec vertex) { return std::fmax(vertex.x, 0); }), 0.2501);
    if (!dev->backend.ops->shares_host_memory) {
        const double cloud_bytes = (24 + 12 + 16) * 4000;
        EXPECT_LT(meshes[0].get_report_value("bytes_uploaded"),
                  meshes[1].get_report_value("bytes_uploaded") - cloud_bytes);
    }

    fields[1] = fields[0];
    EXPECT_EQ(resident_create(dev->backend.ops, 0, &source, &clouds[0]), IPIA_ERROR_DATA);
    EXPECT_PRED2(contains, ipia_last_error(), "whole number");
}

TEST_P(DeviceResident, MeshStaysOnDeviceUntilHostAccess)
{
    const Cloud cloud = make_defective_sphere();
    options.resolution = 16;
    for (const uint64_t max_faces : {0, 500}) {
        options.max_faces = max_faces;
        options.keep_on_device = 0;
        const Mesh expected = compute_mesh(cloud);
        options.keep_on_device = 1;
        Handle<ipia_mesh> mesh = create_mesh_handle(cloud, options, context);
        EXPECT_EQ(mesh->vertices == nullptr, max_faces == 0);
        EXPECT_EQ(ipia_mesh_tensor(mesh.get(), IPIA_MESH_NORMALS), nullptr);
        EXPECT_EQ(
            read_tensor<Face>(ipia_mesh_tensor(mesh.get(), IPIA_MESH_FACES), expected.faces.size()),
            expected.faces);
        EXPECT_EQ(copy_mesh(mesh.get()).colors, expected.colors);

        ipia_tensor *vertices = ipia_mesh_tensor(mesh.get(), IPIA_MESH_VERTICES);
        mesh.reset();
        create_mesh_handle(make_sphere(3000), options, context); /* overwrites any freed memory */
        EXPECT_EQ(ipia_tensor_device(vertices), dev->backend.ops->shares_host_memory ? -1 : 0);
        EXPECT_TRUE(read_tensor<Vec>(vertices, expected.vertices.size()) == expected.vertices);
    }
}

TEST_P(DeviceResident, DeviceQueriesMatchHostQueries)
{
    options.resolution = 16;
    options.keep_on_device = 1;
    const Handle<ipia_field> field = fit_field(make_sphere(3000), options, context);
    const Handle<ipia_mesh> mesh = create_mesh_handle(make_sphere(3000), options, context);
    const std::vector<Vec> queries = make_sphere(500).with_transform(0.9, {0.2, 0, 0}).points;
    const ipia_array rows = upload_rows(queries);
    const size_t count = queries.size();
    ipia_tensor *values = nullptr, *gradients = nullptr, *distances = nullptr;
    EXPECT_EQ(ipia_field_evaluate_cuda(field.get(), &rows, count, 1, &values, &gradients),
              IPIA_ERROR_DEVICE);
    if (dev->backend.ops->shares_host_memory)
        return;
    throw_on_error(ipia_field_evaluate_cuda(field.get(), &rows, count, 0, &values, &gradients));
    throw_on_error(ipia_mesh_distances_cuda(context, mesh.get(), &rows, count, 0, &distances));
    EXPECT_EQ(mesh->vertices, nullptr);

    std::vector<double> expected(count), expected_gradients(3 * count);
    throw_on_error(ipia_field_evaluate(field.get(), &queries[0].x, count, expected.data(),
                                       expected_gradients.data()));
    EXPECT_EQ(read_tensor<double>(values, count), expected);
    EXPECT_EQ(read_tensor<double>(gradients, 3 * count), expected_gradients);
    throw_on_error(
        ipia_mesh_distances(context, mesh.get(), &queries[0].x, count, nullptr, expected.data()));
    EXPECT_EQ(read_tensor<double>(distances, count), expected);
    EXPECT_NEAR(expected[0], length(queries[0]) - 1, 0.01);
}

INSTANTIATE_FOR_VARIANTS(DeviceResident, get_main_variants());

} // namespace

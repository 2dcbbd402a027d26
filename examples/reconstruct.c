/* Meshes a point cloud with the default options, and adds vertex normals.
 * Usage: reconstruct INPUT VALUE_OUTPUT_PATH */
#include <ipia.h>
#include <stdio.h>

int main(int argc, char **argv)
{
    if (argc != 3) {
        fprintf(stderr, "usage: reconstruct INPUT OUTPUT\n");
        return 2;
    }
    const char *input_path = argv[1];
    ipia_options options = ipia_default_options();
    options.attributes |= IPIA_VERTEX_NORMALS;

    ipia_cloud *cloud = NULL;
    ipia_mesh *mesh = NULL;
    ipia_status status = ipia_cloud_read(&input_path, 1, &options, &cloud);
    if (status == IPIA_OK)
        status = ipia_reconstruct(NULL, cloud, &options, &mesh);
    if (status == IPIA_OK)
        status = ipia_mesh_write(mesh, argv[2], &options);

    if (status == IPIA_OK)
        printf("%zu faces\n", ipia_mesh_face_count(mesh));
    else
        fprintf(stderr, "%s\n", ipia_last_error());
    ipia_mesh_free(mesh);
    ipia_cloud_free(cloud);
    return status != IPIA_OK;
}

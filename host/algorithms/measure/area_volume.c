#include "host/algorithms/measure/area_volume.h"

#include "host/device/context.h"

#include "kernels/common/measure/area_volume.h"

enum { FACES_PER_ITEM = 2048 }; /* the faces summed before each atomic addition to the totals */

void measure_device_mesh(device *dev, const double *vertices, const triangle *faces,
                         const domain_frame *frame, ipia_mesh *mesh)
{
    int64_t totals[2];
    const sum_area_and_volume_args args = {.frame = *frame,
                                           .vertices = vertices,
                                           .faces = faces,
                                           .face_count = mesh->face_count,
                                           .run_length = FACES_PER_ITEM,
                                           .totals = device_map_output(dev, totals, sizeof totals)};
    device_fill(dev, args.totals, 0, sizeof totals);
    LAUNCH_ARGS(dev, sum_area_and_volume, divide_round_up(args.face_count, args.run_length), &args);
    device_collect_output(dev, totals, args.totals, sizeof totals);
    mesh->report.area = (double)totals[0] / AREA_FIXED_SCALE * pow(frame->side, 2);
    mesh->report.volume = (double)totals[1] / VOLUME_FIXED_SCALE * pow(frame->side, 3);
}

void measure_mesh(ipia_mesh *mesh, const domain_frame *frame)
{
    device cpu = make_host_device();
    measure_device_mesh(&cpu, mesh->vertices, (const triangle *)mesh->faces, frame, mesh);
}

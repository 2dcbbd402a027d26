/* Determines the solid side of an imported mesh, whose faces may have any winding, and whose shells
 * may overlap or be nested. */
#ifndef IPIA_HOST_ALGORITHMS_MEASURE_SOLIDS_H
#define IPIA_HOST_ALGORITHMS_MEASURE_SOLIDS_H

#include "host/device/device.h"
#include "host/model/mesh.h"
#include "kernels/common/measure/winding.h"

/* `args->mesh` must hold the BVH of `mesh`, whose arrays are in host memory. Replaces the faces in
 * `args` with consistently wound ones, and sets its other members if there are closed shells. */
ipia_status orient_solids(device *dev, const ipia_mesh *mesh, winding_args *args);

#endif

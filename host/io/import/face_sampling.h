/* Converts an input mesh to points. Its vertices are the points, and its faces give their normals.
 * Where the vertices do not represent the surface, points are sampled on the faces. */
#ifndef IPIA_HOST_IO_IMPORT_FACE_SAMPLING_H
#define IPIA_HOST_IO_IMPORT_FACE_SAMPLING_H

#include "host/io/import/triangulation.h"

/* Computes normals for *batch, an unfinalized cloud of all the vertices. If may_sample, it also
 * adds points on the faces that the vertices do not represent, or replaces the vertices with such
 * points. Empties `faces`. */
ipia_status convert_mesh_to_points(face_list *faces, const ipia_options *options,
                                   const attribute_list *attributes, bool may_sample,
                                   ipia_cloud **batch);

#endif

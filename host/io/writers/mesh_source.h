/* The input of the writers: a mesh in memory, or a sequence of submeshes on disk. */
#ifndef IPIA_HOST_IO_WRITERS_MESH_SOURCE_H
#define IPIA_HOST_IO_WRITERS_MESH_SOURCE_H

#include "host/base/status.h"
#include "host/model/mesh.h"

typedef enum submesh_content {
    SUBMESH_VERTICES,  /* the vertices that no earlier submesh contains */
    SUBMESH_FACES,     /* the faces, with global vertex indices */
    SUBMESH_STANDALONE /* a self-contained mesh with local indices */
} submesh_content;

typedef struct mesh_view {
    const ipia_mesh *mesh; /* with submeshes, only the counts and the report are valid */
    const ipia_options *options;
    int attributes; /* IPIA_VERTEX_* */
    double min[3], max[3];
    bool needs_doubles;   /* floats would lose precision; set by write_mesh_view */
    size_t submesh_count; /* 0 for a mesh in memory */
    ipia_status (*load_submesh)(const void *store, size_t number, submesh_content kind,
                                ipia_mesh *submesh_view);
    const void *store;
    size_t attribute_index; /* the transferred attribute, for a writer that encodes one at a time */
} mesh_view;

/* Calls `visit` with the view of each submesh in order. */
ipia_status visit_submeshes(const mesh_view *view, submesh_content kind,
                            ipia_status (*visit)(const mesh_view *piece, void *user), void *user);

/* These write the mesh to `path` atomically. Defined in write.c. */
ipia_status write_mesh_view(mesh_view view, const char *path);
ipia_status write_mesh(const ipia_mesh *mesh, const char *path, const ipia_options *options);

typedef struct output_list {
    const char *const *paths;
    size_t count;
} output_list;

/* Fails if the format of one of `outputs` cannot store a mesh with at least `vertex_count`
 * vertices. Defined in write.c. */
ipia_status check_mesh_size(const output_list *outputs, double vertex_count, int attributes);

#endif

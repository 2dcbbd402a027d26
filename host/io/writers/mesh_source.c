#include "host/io/writers/formats.h"

ipia_status visit_submeshes(const mesh_view *view, submesh_content kind,
                            ipia_status (*visit)(const mesh_view *piece, void *user), void *user)
{
    if (view->submesh_count == 0)
        return visit(view, user);
    for (size_t index = 0; index < view->submesh_count; index++) {
        ipia_mesh piece = {.report = view->mesh->report};
        mesh_view submesh_view = *view;
        submesh_view.mesh = &piece;
        ipia_status status = view->load_submesh(view->store, index, kind, &piece);
        if (status == IPIA_OK)
            status = visit(&submesh_view, user);
        free_mesh_arrays(&piece);
        TRY(status);
    }
    return IPIA_OK;
}

typedef struct encode_context {
    output_file *out;
    submesh_content kind;
    item_encoder encode;
    size_t max_item_bytes;
} encode_context;

static ipia_status write_submesh_elements(const mesh_view *submesh_view, void *user)
{
    const encode_context *context = user;
    write_items(context->out, context->encode, submesh_view,
                context->kind == SUBMESH_VERTICES ? submesh_view->mesh->vertex_count
                                                  : submesh_view->mesh->face_count,
                context->max_item_bytes);
    return get_output_status(context->out);
}

ipia_status write_mesh_elements(const mesh_view *view, output_file *out, submesh_content kind,
                                item_encoder encode, size_t max_item_bytes)
{
    return visit_submeshes(
        view, kind, write_submesh_elements,
        &(encode_context){
            .out = out, .kind = kind, .encode = encode, .max_item_bytes = max_item_bytes});
}

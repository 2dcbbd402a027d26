/* Counts the connected components of a mesh that is stored as submeshes: the sum of their counts,
 * minus the unions across the seams. */
#include "host/pipeline/pipeline.h"

#include <stdlib.h>

/* A node of the union-find over the seam vertices of all submeshes. Two nodes are united if they
 * lie in one component of a submesh, or have the same id. */
typedef struct seam_node {
    uint64_t id;
    size_t index;
} seam_node;

typedef struct component_counter {
    device *dev;
    size_t component_count, node_count;
    seam_node *nodes;
    size_t *parents; /* by node index */
} component_counter;

static ipia_status add_nodes(component_counter *c, const submesh *current_submesh, uint32_t *labels)
{
    const size_t count = c->node_count + current_submesh->seam_count + 1;
    seam_node *nodes = realloc(c->nodes, count * sizeof *nodes);
    c->nodes = nodes ? nodes : c->nodes;
    size_t *parents = realloc(c->parents, count * sizeof *parents);
    c->parents = parents ? parents : c->parents;
    uint32_t *first_seams =
        calloc(current_submesh->mesh->vertex_count + 1,
               sizeof *first_seams); /* by label: the component's first seam index + 1, or 0 */
    const bool is_allocated = nodes && parents && first_seams;
    for (size_t k = 0; is_allocated && k < current_submesh->seam_count; k++) {
        uint32_t *first_seam = &first_seams[labels[current_submesh->seam_vertices[k]]];
        *first_seam = *first_seam ? *first_seam : (uint32_t)k + 1;
        nodes[c->node_count + k] = (seam_node){current_submesh->seam_keys[k], c->node_count + k};
        parents[c->node_count + k] = c->node_count + *first_seam - 1;
    }
    c->node_count += is_allocated ? current_submesh->seam_count : 0;
    free(first_seams);
    return is_allocated ? IPIA_OK : OUT_OF_MEMORY();
}

static ipia_status count_submesh_components(const submesh *current_submesh, void *user)
{
    component_counter *c = user;
    const ipia_mesh *mesh = current_submesh->mesh;
    const size_t bytes = mesh->vertex_count * sizeof(uint32_t);
    uint32_t *labels = malloc(bytes + 1);
    if (!labels)
        return OUT_OF_MEMORY();
    const label_components_args args = {
        .triangles = device_map_input(c->dev, mesh->faces, mesh->face_count * sizeof(triangle)),
        .labels = device_map_output(c->dev, labels, bytes)};
    label_components(c->dev, &args, (uint32_t)mesh->vertex_count, (uint32_t)mesh->face_count);
    device_collect_output(c->dev, labels, args.labels, bytes);
    device_free(c->dev, args.triangles);
    for (size_t v = 0; c->dev->status == IPIA_OK && v < mesh->vertex_count; v++)
        c->component_count += labels[v] == v;
    const ipia_status status =
        c->dev->status == IPIA_OK ? add_nodes(c, current_submesh, labels) : c->dev->status;
    free(labels);
    return status;
}

static int compare_node_ids(const void *a, const void *b)
{
    const seam_node *p = a, *q = b;
    return (p->id > q->id) - (p->id < q->id);
}

static size_t find_root_node(size_t *parents, size_t node)
{
    while (parents[node] != node)
        node = parents[node] = parents[parents[node]];
    return node;
}

ipia_status recount_components(pipeline *p, submesh *unused, const void *user)
{
    (void)unused;
    (void)user;
    component_counter c = {.dev = p->job->dev};
    const ipia_status status = p->store->visit_data(
        p, &(store_visitor){.visit_submesh = count_submesh_components, .user = &c});
    if (c.node_count)
        qsort(c.nodes, c.node_count, sizeof *c.nodes, compare_node_ids);
    for (size_t k = 1; k < c.node_count; k++) {
        if (c.nodes[k].id != c.nodes[k - 1].id)
            continue;
        const size_t root = find_root_node(c.parents, c.nodes[k].index),
                     previous_root = find_root_node(c.parents, c.nodes[k - 1].index);
        c.parents[root] = previous_root;
        c.component_count -= root != previous_root;
    }
    p->job->report->component_count = c.component_count;
    free(c.nodes);
    free(c.parents);
    return status;
}

/* Writes each sample's oriented normal, from the sign of its cluster or the direction to its
 * sensor. */
#ifndef IPIA_KERNELS_COMMON_NORMALS_APPLY_SIGNS_H
#define IPIA_KERNELS_COMMON_NORMALS_APPLY_SIGNS_H

#include "kernels/common/normals/sign_graph.h"

/* Above this flatness, a sample uses its cluster's sign and ignores the inferred viewpoints. */
constexpr float TRUSTED_FLATNESS = 0.96F;

/* Near an acute edge a solid is thinner than a neighborhood, so one plane is fitted to both faces
 * of the wedge. A single sign for both would give a one-sided sheet, around which the surface
 * swells. A wedge of free space, as under a ball on a table, has the same shape, so the faces
 * further from the edge decide whether the wedge is solid. */
constexpr float WEDGE_MIN_COSINE =
    0.85F; /* minimum |cosine| between the normals of the two faces */
/* Minimum slope of the chord between the two faces. A lower value mistakes fine detail for two
 * faces. */
constexpr float WEDGE_MIN_SLOPE = 0.18F;
/* Minimum flatness of a sample in a wedge. */
constexpr float WEDGE_MIN_FLATNESS = 0.05F;
/* Gain that tilts the normals at a wedge's tip away from their neighbors. */
constexpr float EDGE_TILT = 4.0F;
enum { WEDGE_MIN_BACK_FACES = 2 }; /* minimum, among a sample and its neighbors */

typedef struct normal_sign_args {
    sample *samples;
    const sample_stats *stats;
    const tangent *tangents;
    const uint32_t *labels;
    uint32_t count;
    const float *cluster_signs; /* by cluster: 1 or -1 */
    float *scores;              /* by sample: negative if its normal must be flipped */
    float view_weight;
    float neighbor_weight;  /* relative to 1 for the sample itself */
    uint8_t *has_back_face; /* by sample: a second face lies just behind it. NULL disables wedges */
    float min_gap;          /* between two faces, in fixed-point units */
    uint8_t *in_wedge;      /* by sample, if `has_back_face` is set */
    /* By wedge sample: positive if the wedge is solid. The previous iteration's scores are NULL at
     * first. */
    float *solid_scores, *previous_solid_scores;
} normal_sign_args;

typedef normal_sign_args compute_sign_scores_args;
typedef normal_sign_args flag_wedge_samples_args;
typedef normal_sign_args propagate_wedge_scores_args;
typedef normal_sign_args apply_normal_signs_args;

/* A thinner neighborhood cannot contain a second face, and an isotropic one consists of outliers.
 */
KERNEL bool may_have_back_face(const normal_sign_args *a, size_t i)
{
    const sample_stats *stats = &a->stats[i];
    return stats->noise > a->min_gap / 4 && stats->flatness < ROD_FLATNESS &&
           stats->flatness > WEDGE_MIN_FLATNESS;
}

/* Whether a neighbor with the opposite normal lies behind sample i, and none in front. On one
 * smooth face, the chord between neighbors is perpendicular to their mean normal. The two faces of
 * an acute edge face apart, whereas the planes that straddle a crease all face one way. */
KERNEL bool detect_back_face(const normal_sign_args *a, size_t i)
{
    const tangent *t = &a->tangents[i];
    bool has_front = false, has_back = false;
    for (int k = 0; k < TANGENT_NEIGHBORS && t->neighbors[k] != NO_INDEX; k++) {
        const float *neighbor_normal = a->tangents[t->neighbors[k]].normal,
                    cosine = dot(t->normal, neighbor_normal);
        float offset[3];
        fixed_displacement(a->samples[i].position, a->samples[t->neighbors[k]].position, offset);
        const float plane_distance =
            (dot(offset, t->normal) + cosine * dot(offset, neighbor_normal)) / 2;
        const bool is_opposite =
            (cosine < -WEDGE_MIN_COSINE) &
            (fabsf(plane_distance) > a->min_gap + WEDGE_MIN_SLOPE * sqrtf(dot(offset, offset)));
        has_front |= is_opposite & (plane_distance > 0);
        has_back |= is_opposite & (plane_distance < 0);
    }
    return has_back && !has_front;
}

/* For sample i, computes the orientation score from its cluster's sign and its view score, or from
 * the view score alone if `cluster_signs` is NULL. Also sets has_back_face[i], if requested. */
KERNEL void compute_sign_scores(const compute_sign_scores_args *a, size_t i)
{
    const float cluster_sign = a->cluster_signs ? a->cluster_signs[a->labels[i] / 2] : 0;
    const float view_score = a->tangents[i].view_score;
    a->scores[i] =
        a->cluster_signs
            ? (a->labels[i] & 1 ? -cluster_sign : cluster_sign) +
                  (a->stats[i].flatness > TRUSTED_FLATNESS ? 0 : a->view_weight * view_score)
            : view_score;
    if (a->has_back_face)
        a->has_back_face[i] = may_have_back_face(a, i) && detect_back_face(a, i);
}

/* The weighted sum of the neighbors' orientation scores, or 0 if all of them agree with sample i.
 */
KERNEL float sum_neighbor_scores(const normal_sign_args *a, size_t i)
{
    const tangent *t = &a->tangents[i];
    const float sample_score = a->scores[i];
    float sum = 0;
    bool has_conflict = false;
    for (int k = 0; k < TANGENT_NEIGHBORS && t->neighbors[k] != NO_INDEX; k++)
        has_conflict |= dot(t->normal, a->tangents[t->neighbors[k]].normal) *
                            a->scores[t->neighbors[k]] * sample_score <
                        0.5F * sample_score * sample_score;
    for (int k = 0; has_conflict && k < TANGENT_NEIGHBORS && t->neighbors[k] != NO_INDEX; k++)
        sum += a->neighbor_weight *
               compute_normal_agreement(a->samples, a->stats, a->tangents, i, t->neighbors[k], 0) *
               a->scores[t->neighbors[k]];
    return sum;
}

/* Flags sample i as part of a wedge if enough of it and its neighbors have a back face. */
KERNEL void flag_wedge_samples(const flag_wedge_samples_args *a, size_t i)
{
    int back_face_count = a->has_back_face[i];
    for (int k = 0; k < TANGENT_NEIGHBORS && a->tangents[i].neighbors[k] != NO_INDEX; k++)
        back_face_count += a->has_back_face[a->tangents[i].neighbors[k]];
    a->in_wedge[i] = back_face_count >= WEDGE_MIN_BACK_FACES;
}

/* For wedge sample i, propagates the solid score by one graph edge, from where the two faces are
 * separate toward the tip. */
KERNEL void propagate_wedge_scores(const propagate_wedge_scores_args *a, size_t i)
{
    if (!a->in_wedge[i])
        return;
    const tangent *t = &a->tangents[i];
    float solid_score = a->previous_solid_scores ? a->previous_solid_scores[i] : 0;
    for (int k = 0; k < TANGENT_NEIGHBORS && t->neighbors[k] != NO_INDEX; k++) {
        const uint32_t j = t->neighbors[k];
        float offset[3];
        fixed_displacement(a->samples[i].position, a->samples[j].position, offset);
        const float plane_distance = dot(offset, a->tangents[j].normal);
        if (a->in_wedge[j])
            solid_score += a->previous_solid_scores ? a->previous_solid_scores[j] : 0;
        else if (fabsf(plane_distance) < a->min_gap + WEDGE_MIN_SLOPE * sqrtf(dot(offset, offset)))
            solid_score +=
                dot(t->normal, a->tangents[j].normal) * a->scores[j] * a->stats[j].flatness;
    }
    a->solid_scores[i] = solid_score;
}

/* Tilts `normal` away from the centroid of the neighbors of sample i. */
KERNEL void tilt_normal_outward(const normal_sign_args *a, size_t i, float normal[3])
{
    const tangent *t = &a->tangents[i];
    float offset_sum[3] = {0, 0, 0};
    int neighbor_count = 0;
    for (; neighbor_count < TANGENT_NEIGHBORS && t->neighbors[neighbor_count] != NO_INDEX;
         neighbor_count++)
        for (int axis = 0; axis < 3; axis++)
            offset_sum[axis] +=
                fixed_difference(a->samples[t->neighbors[neighbor_count]].position[axis],
                                 a->samples[i].position[axis]);
    for (int axis = 0; axis < 3; axis++)
        normal[axis] += EDGE_TILT * offset_sum[axis] / ((float)neighbor_count * a->stats[i].radius);
    normalize(normal);
}

/* If sample `first` starts a group, writes the oriented normals and facing bits of the group's
 * samples. On a rod and in a wedge, a tangent's normal already points away from the neighbors'
 * centroid. */
KERNEL void apply_normal_signs(const apply_normal_signs_args *a, size_t first)
{
    if (!is_group_start(a->tangents, first))
        return;
    const bool in_wedge = a->has_back_face && a->in_wedge[first];
    const float neighbor_score = sum_neighbor_scores(a, first);
    for (size_t i = first; i == first || (i < a->count && !is_group_start(a->tangents, i)); i++) {
        const bool flip = a->stats[i].flatness != ROD_FLATNESS &&
                          (in_wedge ? a->solid_scores[first] : a->scores[i] + neighbor_score) < 0;
        float normal[3];
        memcpy(normal, a->tangents[i].normal, sizeof normal);
        if (in_wedge && a->stats[i].boundary_radius != NO_BOUNDARY)
            tilt_normal_outward(a, i, normal);
        for (int axis = 0; axis < 3; axis++)
            normal[axis] = flip ? -normal[axis] : normal[axis];
        sample *s = &a->samples[i];
        memcpy(s->target, normal, sizeof normal);
        s->color = (s->color & COLOR_AND_LABEL_BITS) |
                   compute_facing(normal[0], normal[1], normal[2]) << FACING_SHIFT;
    }
}

#endif

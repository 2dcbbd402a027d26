#include "host/model/crs/projection.h"

#include "host/model/crs/parse.h"

#include <stdio.h>

constexpr double DIFFERENCE_METERS = 10; /* the step of the finite differences */

/* Creates only the map projection of `crs`, which needs no database search. */
static PJ *create_conversion(proj_library *proj, const PJ *crs)
{
    const char *definition = proj->as_proj_string(proj->syntax_context, crs, PJ_PROJ_5, nullptr);
    const char *type = definition ? strstr(definition, " +type=crs") : nullptr;
    char conversion[1024];
    if (!type)
        return nullptr;
    snprintf(conversion, sizeof conversion, "%.*s", (int)(type - definition), definition);
    return register_object(proj, proj->create(proj->syntax_context, conversion));
}

typedef struct inverse_projection {
    PJ *conversion;
    double semi_major, semi_minor; /* in meters */
    double step;                   /* DIFFERENCE_METERS in the system's unit */
} inverse_projection;

static void compute_local_scale(const proj_library *proj, const inverse_projection *inverse,
                                const double position[2], double scale[2])
{
    PJ_LP angles[3];
    for (int k = 0; k < 3; k++) {
        const PJ_COORD stepped = {.v = {position[0] + (k == 1 ? inverse->step : 0),
                                        position[1] + (k == 2 ? inverse->step : 0)}};
        angles[k] = proj->trans(inverse->conversion, PJ_INV, stepped).lp;
    }
    /* Chords between geocentric positions remain valid at a pole and at the antimeridian. */
    const double ratio = pow(inverse->semi_minor / inverse->semi_major, 2);
    double points[3][3];
    for (int k = 0; k < 3; k++) {
        const double sine = sin(angles[k].phi), cosine = cos(angles[k].phi);
        const double radius = inverse->semi_major / sqrt(cosine * cosine + ratio * sine * sine);
        points[k][0] = radius * cosine * cos(angles[k].lam);
        points[k][1] = radius * cosine * sin(angles[k].lam);
        points[k][2] = radius * ratio * sine;
    }
    double xx = 0, xy = 0, yy = 0;
    for (int axis = 0; axis < 3; axis++) {
        const double x = (points[1][axis] - points[0][axis]) / DIFFERENCE_METERS,
                     y = (points[2][axis] - points[0][axis]) / DIFFERENCE_METERS;
        xx += x * x;
        xy += x * y;
        yy += y * y;
    }
    const double shear_correction = sqrt(1 - xy * xy / (xx * yy));
    scale[0] = sqrt(xx * shear_correction);
    scale[1] = sqrt(yy * shear_correction);
}

ipia_status compute_ground_scales(const char *crs, const double *coordinates, size_t count,
                                  double *scales)
{
    proj_library *proj = nullptr;
    TRY(lock_proj(&proj));
    const parsed_crs parsed = parse_crs(proj, crs, false);
    inverse_projection inverse = {};
    const PJ *ellipsoid =
        parsed.summary.is_projected && parsed.unbound
            ? register_object(proj, proj->get_ellipsoid(proj->syntax_context, parsed.unbound))
            : nullptr;
    if (ellipsoid &&
        proj->ellipsoid_get_parameters(proj->syntax_context, ellipsoid, &inverse.semi_major,
                                       &inverse.semi_minor, nullptr, nullptr)) {
        inverse.conversion = create_conversion(proj, parsed.unbound);
        inverse.step = DIFFERENCE_METERS / parsed.summary.horizontal_unit;
    }
    for (size_t k = 0; k < count; k++) {
        scales[2 * k] = scales[2 * k + 1] = NAN;
        if (inverse.conversion)
            compute_local_scale(proj, &inverse, coordinates + 2 * k, scales + 2 * k);
    }
    unlock_proj(proj);
    return IPIA_OK;
}

static double get_last_accuracy(proj_library *proj, PJ *transformation)
{
    const PJ *operation =
        register_object(proj, proj->trans_get_last_used_operation(transformation));
    if (!operation || proj->coordoperation_has_ballpark_transformation(proj->context, operation))
        return INFINITY;
    return fmax(proj->coordoperation_get_accuracy(proj->context, operation), 0);
}

ipia_status reproject_positions(const char *source_crs, const char *target_crs, double *coordinates,
                                size_t count, double *accuracy)
{
    proj_library *proj = nullptr;
    TRY(lock_proj(&proj));
    const PJ *source = parse_crs(proj, source_crs, true).horizontal,
             *target = parse_crs(proj, target_crs, true).horizontal;
    PJ *transformation =
        source && target
            ? register_object(proj, proj->create_crs_to_crs_from_pj(proj->context, source, target,
                                                                    nullptr, nullptr))
            : nullptr;
    if (transformation)
        transformation =
            register_object(proj, proj->normalize_for_visualization(proj->context, transformation));
    *accuracy = transformation ? 0 : INFINITY;
    for (size_t k = 0; transformation && k < count; k++) {
        double *position = coordinates + 2 * k;
        const PJ_COORD result = proj->trans(
            transformation, PJ_FWD, (PJ_COORD){.v = {position[0], position[1], 0, HUGE_VAL}});
        memcpy(position, result.v, 2 * sizeof *position);
        if (!isfinite(position[0] + position[1]))
            *accuracy = INFINITY;
        else if (k == 0 || k == count / 2)
            *accuracy = fmax(*accuracy, get_last_accuracy(proj, transformation));
    }
    unlock_proj(proj);
    return IPIA_OK;
}

/* PROJ, loaded on first use. One thread at a time calls it, between lock_proj and unlock_proj. */
#ifndef IPIA_HOST_MODEL_CRS_LIBRARY_H
#define IPIA_HOST_MODEL_CRS_LIBRARY_H

#include "host/base/status.h"

#include <proj.h>
#include <proj_experimental.h>

#define FOR_EACH_PROJ_FUNCTION(EACH)                                                               \
    EACH(as_proj_string)                                                                           \
    EACH(as_wkt)                                                                                   \
    EACH(clone)                                                                                    \
    EACH(context_create)                                                                           \
    EACH(context_set_enable_network)                                                               \
    EACH(context_set_search_paths)                                                                 \
    EACH(coordoperation_get_accuracy)                                                              \
    EACH(coordoperation_has_ballpark_transformation)                                               \
    EACH(create)                                                                                   \
    EACH(create_compound_crs)                                                                      \
    EACH(create_crs_to_crs_from_pj)                                                                \
    EACH(create_engineering_crs)                                                                   \
    EACH(create_from_database)                                                                     \
    EACH(create_vertical_crs)                                                                      \
    EACH(crs_alter_cs_linear_unit)                                                                 \
    EACH(crs_demote_to_2D)                                                                         \
    EACH(crs_get_coordinate_system)                                                                \
    EACH(crs_get_datum_forced)                                                                     \
    EACH(crs_get_sub_crs)                                                                          \
    EACH(cs_get_axis_count)                                                                        \
    EACH(cs_get_axis_info)                                                                         \
    EACH(destroy)                                                                                  \
    EACH(ellipsoid_get_parameters)                                                                 \
    EACH(get_ellipsoid)                                                                            \
    EACH(get_id_auth_name)                                                                         \
    EACH(get_id_code)                                                                              \
    EACH(get_name)                                                                                 \
    EACH(get_source_crs)                                                                           \
    EACH(get_type)                                                                                 \
    EACH(is_equivalent_to_with_ctx)                                                                \
    EACH(log_func)                                                                                 \
    EACH(normalize_for_visualization)                                                              \
    EACH(trans)                                                                                    \
    EACH(trans_get_last_used_operation)                                                            \
    EACH(uom_get_info_from_database)

constexpr size_t MAX_PROJ_OBJECTS = 64;

/* Each function has its name in proj.h, without the prefix proj_. */
typedef struct proj_library {
#define DECLARE_FUNCTION(name) typeof(proj_##name) *(name);
    FOR_EACH_PROJ_FUNCTION(DECLARE_FUNCTION)
#undef DECLARE_FUNCTION
    PJ_CONTEXT *context;
    PJ_CONTEXT *syntax_context; /* has no database, so it parses WKT without looking up names */
    PJ *objects[MAX_PROJ_OBJECTS];
    size_t object_count;
} proj_library;

/* Locks PROJ, and loads it on first use. On failure it is not locked. */
ipia_status lock_proj(proj_library **proj);

/* Destroys the objects that were passed to register_object, and unlocks PROJ. */
void unlock_proj(proj_library *proj);

/* Returns `object`, which may be nullptr, and schedules it for destruction by unlock_proj. */
PJ *register_object(proj_library *proj, PJ *object);

#endif

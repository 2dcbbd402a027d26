/* ipia: point clouds to triangle meshes by implicit progressive-iterative approximation.
 *
 * Conventions
 *   - A call that can fail returns an ipia_status, and ipia_last_error() then gives the cause. A
 *     failed call retains nothing, and sets its result handle to NULL.
 *   - Arrays are tightly packed and row-major. Input arrays are copied or read before the call
 *     returns. Returned arrays are owned by their handle, and are valid until it is freed.
 *   - Every *_free accepts NULL. Every `options` argument accepts NULL for the defaults.
 *   - Clouds, meshes and curves are immutable, so threads may share them. A context and the fields
 *     fitted with it may be used by one thread at a time. */
#ifndef IPIA_H
#define IPIA_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef enum ipia_status {
    IPIA_OK = 0,
    IPIA_ERROR_ARGUMENT = 1, /* an argument or an option is invalid */
    IPIA_ERROR_FILE = 2,     /* a file cannot be opened, read or written */
    IPIA_ERROR_FORMAT = 3,   /* a file is corrupt, ambiguous or in an unsupported format */
    IPIA_ERROR_DATA = 4,     /* the points define no surface */
    IPIA_ERROR_LIMIT = 5,    /* a documented limit is exceeded */
    IPIA_ERROR_MEMORY = 6,   /* out of host or device memory */
    IPIA_ERROR_DEVICE = 7,   /* the GPU is missing or has failed */
    IPIA_CANCELLED = 8       /* the progress callback returned non-zero */
} ipia_status;

/* "major.minor.patch" of the library in use. */
const char *ipia_version(void);

/* The message of this thread's last failed call. Valid until its next call into the library. */
const char *ipia_last_error(void);

/* ---- Options ---------------------------------------------------------------------------- */

enum { IPIA_BACKEND_AUTO, IPIA_BACKEND_CPU, IPIA_BACKEND_CUDA };
enum { IPIA_OPERATOR_AUTO, IPIA_OPERATOR_SPARSE, IPIA_OPERATOR_MATRIX_FREE };
enum { IPIA_METHOD_MULTILEVEL, IPIA_METHOD_PAPER };
enum { IPIA_SURFACE_AUTO, IPIA_SURFACE_CLOSED, IPIA_SURFACE_OPEN };
enum { IPIA_NORMALS_AUTO, IPIA_NORMALS_KEEP, IPIA_NORMALS_FLIP, IPIA_NORMALS_ESTIMATE };
enum { IPIA_OFFSETS_OUTSIDE, IPIA_OFFSETS_BOTH, IPIA_OFFSETS_NONE };
enum { IPIA_VERTEX_COLORS = 1, IPIA_VERTEX_NORMALS = 2, IPIA_VERTEX_CONFIDENCE = 4 };
enum { IPIA_VERTEX_DENSITY = 8 }; /* the confidence array holds the point density instead */
enum {
    IPIA_UP_UNKNOWN,
    IPIA_UP_X,
    IPIA_UP_Y,
    IPIA_UP_Z,
    IPIA_UP_MINUS_X,
    IPIA_UP_MINUS_Y,
    IPIA_UP_MINUS_Z
};
enum { IPIA_SEEN_AUTO, IPIA_SEEN_SKY, IPIA_SEEN_AROUND };
#define IPIA_FILL_AUTO 0.0
#define IPIA_FILL_NONE (-1.0)
#define IPIA_FILL_ALL 1e300
enum { IPIA_EDGES_SHARP, IPIA_EDGES_SMOOTH }; /* SMOOTH disables crease recovery */
enum { IPIA_LOG_NOTE, IPIA_LOG_WARNING };

/* Both run on the calling thread. `fraction` increases from 0 to 1; return non-zero to cancel. */
typedef int (*ipia_progress_fn)(void *user, const char *stage, double fraction);
typedef void (*ipia_log_fn)(void *user, int level, const char *message);

/* Start from ipia_default_options(). A numeric member left at 0 is chosen from the data. Later
 * releases only add members at the end; `size` identifies the members that a caller knows. */
typedef struct ipia_options {
    size_t size;

    double cell_size;   /* the finest cell's size, in the input's units */
    int32_t resolution; /* or: the cell count along 1.1 times the longest side */
    int32_t method;     /* IPIA_METHOD_* */
    int32_t surface;    /* IPIA_SURFACE_* */
    int32_t normals;    /* IPIA_NORMALS_* */
    int32_t attributes; /* IPIA_VERTEX_* flags; the default is IPIA_VERTEX_COLORS */

    int32_t max_iterations;  /* per level */
    double tolerance;        /* on the relative residual of the normal equations */
    const double *viewpoint; /* x, y, z of the sensor, or NULL */

    /* IPIA_METHOD_PAPER only. */
    double sigma;              /* distance of the offset points, in the input's units */
    double epsilon;            /* the target value at the offset points */
    const double *constraints; /* constraint_count rows: a position (2 or 3 numbers), a value */
    size_t constraint_count;
    int32_t offsets; /* IPIA_OFFSETS_* */

    int32_t threads;
    int32_t backend;       /* IPIA_BACKEND_*; ignored if a context is passed */
    int32_t device;        /* CUDA device number; ignored if a context is passed */
    int32_t operator_kind; /* IPIA_OPERATOR_*: how CUDA applies the collocation matrix */

    int32_t dimensions;  /* ipia_cloud_read: 3 (or 0), or 2 for the `x y nx ny` of a curve */
    const char *columns; /* ipia_cloud_read: roles of text columns, such as "x,y,z,_,r,g,b" */

    ipia_progress_fn progress;
    ipia_log_fn log;
    void *user; /* passed to both callbacks */

    int32_t uniform;      /* 1: one cell size throughout. 0: adaptive refinement */
    int32_t up;           /* IPIA_UP_*: the input's up axis, for aerial scans, GLB and PNG */
    const char *classes;  /* ipia_cloud_read: LAS classes, such as "2,6"; NULL for all but noise */
    uint64_t max_faces;   /* simplify to at most this many faces; 0 for no limit */
    uint64_t max_memory;  /* ipia_reconstruct_files: bytes; 0 for most of the free memory */
    const char *temp_dir; /* ipia_reconstruct_files: for tiles; NULL: beside the first output */

    const char *sensors;    /* ipia_cloud_read: a file with rows of `key x y z`, or NULL */
    int32_t seen_from;      /* IPIA_SEEN_*: aerial or exterior, if no sensor position is given */
    int32_t texture;        /* not for ipia_fit: texture side for GLB and OBJ, in pixels; or 0 */
    double fill_holes;      /* the widest hole to fill, in the input's units; or an IPIA_FILL_* */
    int32_t max_resolution; /* an upper limit on the automatic resolution; or 0 */
    int32_t ascii;          /* 1 writes a PLY as text */

    int32_t edges;    /* IPIA_EDGES_* */
    double max_error; /* simplify within this distance of the unsimplified mesh; or 0 */

    const char *poses; /* ipia_cloud_read: a file with a pose for each input, or NULL */
    /* ipia_cloud_read: the attributes, such as "intensity,time", to transfer from the points to the
     * mesh's vertices. `carry` lists numeric ones, and carry_labels lists integer labels. */
    const char *carry, *carry_labels;
    const char *crop; /* "XMIN,YMIN,XMAX,YMAX", six numbers for a box, a GeoJSON file, or NULL */
    /* Not for ipia_fit. Both write their results to the report. */
    const char *base; /* the reference for volumes: "rim", a height, a mesh file, or NULL */
    double check;     /* the fraction of points to hold out for validating the mesh; or 0 */

    /* 1 keeps a mesh's arrays on the device that computed them: see ipia_mesh_tensor. */
    int32_t keep_on_device;

    /* The coordinate system of inputs that declare none, such as "EPSG:25832" or WKT; or NULL. */
    const char *crs;
} ipia_options;

/* Writes the defaults over `size` bytes. For bindings; C callers use ipia_default_options(). */
void ipia_options_init(ipia_options *options, size_t size);

static inline ipia_options ipia_default_options(void)
{
    ipia_options options;
    ipia_options_init(&options, sizeof options);
    return options;
}

/* ---- Point clouds ----------------------------------------------------------------------- */

typedef struct ipia_cloud ipia_cloud;

/* `points` and `normals` have `count` rows of `dimensions` (2 or 3) numbers, and `colors` rows of
 * red, green, blue. `normals` and `colors` may be NULL. Points that are not finite are skipped. */
ipia_status ipia_cloud_create(const double *points, const float *normals, const uint8_t *colors,
                              size_t count, int dimensions, ipia_cloud **cloud);

/* Like ipia_cloud_create in 3 dimensions. `sensors` has the x, y, z of each point's sensor. */
ipia_status ipia_cloud_create_seen(const double *points, const float *normals,
                                   const uint8_t *colors, const double *sensors, size_t count,
                                   ipia_cloud **cloud);

/* Like ipia_cloud_create_seen, with a row of `values` for each point: the attributes of
 * options->carry, and then those of options->carry_labels. `sensors` may be NULL. */
ipia_status ipia_cloud_create_carrying(const double *points, const float *normals,
                                       const uint8_t *colors, const double *sensors,
                                       const double *values, size_t count,
                                       const ipia_options *options, ipia_cloud **cloud);

/* A strided array on a GPU, with rows of 3. `strides` is in elements: between rows, and within a
 * row. */
enum { IPIA_FLOAT32, IPIA_FLOAT64, IPIA_UINT8, IPIA_INT32, IPIA_INT64 };
typedef struct ipia_array {
    const void *data;
    int64_t strides[2];
    int32_t type; /* IPIA_FLOAT32 or IPIA_FLOAT64; IPIA_UINT8 too for colors; any for `fields` */
} ipia_array;

/* Like ipia_cloud_create, from the memory of a CUDA device. Waits for all work queued on that
 * device. The cloud stays there, and is fitted there unless the options or a context select
 * another. Colors are in [0, 255], or in [0, 1] if they are floats and none exceeds 1. */
ipia_status ipia_cloud_create_cuda(const ipia_array *points, const ipia_array *normals,
                                   const ipia_array *colors, size_t count, int device_number,
                                   ipia_cloud **cloud);

/* Like ipia_cloud_create_carrying, from the memory of CUDA device options->device. `sensors` may be
 * NULL. `fields` has a scalar array for each name in options->carry and then in carry_labels. */
ipia_status ipia_cloud_create_cuda_carrying(const ipia_array *points, const ipia_array *normals,
                                            const ipia_array *colors, const ipia_array *sensors,
                                            const ipia_array *fields, size_t count,
                                            const ipia_options *options, ipia_cloud **cloud);

/* Reads `path_count` files into one cloud. A mesh gives its vertices, and points on the faces that
 * those do not represent. */
ipia_status ipia_cloud_read(const char *const *paths, size_t path_count,
                            const ipia_options *options, ipia_cloud **cloud);

size_t ipia_cloud_count(const ipia_cloud *cloud);
void ipia_cloud_bounds(const ipia_cloud *cloud, double min[3], double max[3]);

/* Fills `points` with count rows of x, y, z. A planar cloud has z = 0. */
void ipia_cloud_copy_points(const ipia_cloud *cloud, double *points);

/* Rows of 3, or NULL where the cloud has none. */
const float *ipia_cloud_normals(const ipia_cloud *cloud);
const uint8_t *ipia_cloud_colors(const ipia_cloud *cloud);

/* The coordinate system that the files declare, as WKT or a code such as "EPSG:25832"; or NULL. */
const char *ipia_cloud_crs(const ipia_cloud *cloud);

void ipia_cloud_free(ipia_cloud *cloud);

/* ---- Reconstruction --------------------------------------------------------------------- */

typedef struct ipia_context ipia_context;
typedef struct ipia_mesh ipia_mesh;

/* A context is an initialized back end and its memory pool, for reuse across scans. It may be freed
 * before its fields. A NULL `context` argument creates a temporary one for that call. */
ipia_status ipia_context_create(const ipia_options *options, ipia_context **context);
void ipia_context_free(ipia_context *context);

/* Returns the context's unused memory to the system, if its total exceeds `max_bytes`. */
void ipia_context_trim(ipia_context *context, size_t max_bytes);

/* ipia_fit and ipia_field_mesh in one call. */
ipia_status ipia_reconstruct(ipia_context *context, const ipia_cloud *cloud,
                             const ipia_options *options, ipia_mesh **mesh);

size_t ipia_mesh_vertex_count(const ipia_mesh *mesh);
size_t ipia_mesh_face_count(const ipia_mesh *mesh);
const double *ipia_mesh_vertices(const ipia_mesh *mesh); /* rows of x, y, z */
const uint32_t *ipia_mesh_faces(const ipia_mesh *mesh);  /* rows of 3, anticlockwise from outside */

/* NULL unless requested in options.attributes (and, for colors, present in the cloud). */
const uint8_t *ipia_mesh_colors(const ipia_mesh *mesh);   /* rows of red, green, blue */
const float *ipia_mesh_normals(const ipia_mesh *mesh);    /* rows of 3, of unit length */
const float *ipia_mesh_confidence(const ipia_mesh *mesh); /* 1 if measured, 0 if interpolated */

/* A row per vertex: the numeric attributes and then the labels, in the report's order; or NULL. */
const double *ipia_mesh_values(const ipia_mesh *mesh);

/* The run's statistics, as a JSON object. Later releases only add keys. */
const char *ipia_mesh_report(const ipia_mesh *mesh);

/* Writes .ply, .obj, .stl or .glb, or a rendering of four views for .png. The write is atomic. */
ipia_status ipia_mesh_write(const ipia_mesh *mesh, const char *path, const ipia_options *options);

/* Reads the vertices and faces of a .ply, .obj, .off or .stl file. */
ipia_status ipia_mesh_read(const char *path, const ipia_options *options, ipia_mesh **mesh);

/* Computes the signed distance from the mesh of each of `count` rows of x, y, z. It is positive on
 * the front side. A point that is not finite gives NaN. */
ipia_status ipia_mesh_distances(ipia_context *context, const ipia_mesh *mesh, const double *points,
                                size_t count, const ipia_options *options, double *distances);

/* Serializes a mesh, to send to another process or to store: every later release can unpack it.
 * ipia_mesh_pack returns the size in bytes, and writes to `bytes` unless that is NULL. */
size_t ipia_mesh_pack(const ipia_mesh *mesh, void *bytes);
ipia_status ipia_mesh_unpack(const void *bytes, size_t size, ipia_mesh **mesh);

void ipia_mesh_free(ipia_mesh *mesh);

/* Reads the inputs, reconstructs, and writes the mesh to each output, within options.max_memory. A
 * scan that does not fit is processed in tiles on disk. `report` may be NULL; otherwise it receives
 * the JSON of ipia_mesh_report. */
ipia_status ipia_reconstruct_files(ipia_context *context, const char *const *inputs,
                                   size_t input_count, const char *const *outputs,
                                   size_t output_count, const ipia_options *options, char **report);
void ipia_report_free(char *report);

/* ---- The fitted function ---------------------------------------------------------------- */

typedef struct ipia_field ipia_field;
typedef struct ipia_curves ipia_curves;

/* Fits a cubic B-spline that is 0 on the surface (or curve) and negative inside. */
ipia_status ipia_fit(ipia_context *context, const ipia_cloud *cloud, const ipia_options *options,
                     ipia_field **field);

/* `points` and `gradients` have `count` rows of the cloud's dimensions. `values` or `gradients`
 * may be NULL. A point that is not finite gives NaN. */
ipia_status ipia_field_evaluate(ipia_field *field, const double *points, size_t count,
                                double *values, double *gradients);

/* Extract the zero level set of a 3D field as a mesh, and of a 2D field as curves. They read only
 * `threads` and the callbacks from `options`; ipia_fit fixed all other options. */
ipia_status ipia_field_mesh(ipia_field *field, const ipia_options *options, ipia_mesh **mesh);
ipia_status ipia_field_curves(ipia_field *field, const ipia_options *options, ipia_curves **curves);

void ipia_field_free(ipia_field *field);

size_t ipia_curves_count(const ipia_curves *curves);

/* Returns polyline `index` as `*count` rows of x, y, with the inside on its left; or NULL if
 * `index` is out of range. A closed polyline ends with a copy of its first vertex. */
const double *ipia_curves_polyline(const ipia_curves *curves, size_t index, size_t *count);

/* Writes .svg or .obj atomically. An SVG also shows `points`, unless that is NULL. */
ipia_status ipia_curves_write(const ipia_curves *curves, const ipia_cloud *points,
                              const char *path);

void ipia_curves_free(ipia_curves *curves);

/* ---- Results on a device ---------------------------------------------------------------- */

/* A tightly packed array in a device's memory. Its contents are ready when it is returned, so any
 * stream may use it. It is valid until ipia_tensor_free, and threads may share it. */
typedef struct ipia_tensor ipia_tensor;

enum {
    IPIA_MESH_VERTICES,
    IPIA_MESH_FACES,
    IPIA_MESH_COLORS,
    IPIA_MESH_NORMALS,
    IPIA_MESH_CONFIDENCE,
    IPIA_MESH_VALUES
};

/* Returns one IPIA_MESH_* array of a mesh that was made with keep_on_device, or NULL if it has
 * none. The host accessors of such a mesh copy its arrays on first use, and return NULL if that
 * fails. */
ipia_tensor *ipia_mesh_tensor(const ipia_mesh *mesh, int array);

/* ipia_field_evaluate and ipia_mesh_distances for rows of three floats on a CUDA device. They wait
 * for all work queued on that device. The field or the context must be on the same device. */
ipia_status ipia_field_evaluate_cuda(ipia_field *field, const ipia_array *points, size_t count,
                                     int device_number, ipia_tensor **values,
                                     ipia_tensor **gradients);
ipia_status ipia_mesh_distances_cuda(ipia_context *context, const ipia_mesh *mesh,
                                     const ipia_array *points, size_t count, int device_number,
                                     ipia_tensor **distances);

void *ipia_tensor_data(const ipia_tensor *tensor);
int ipia_tensor_device(const ipia_tensor *tensor); /* the CUDA device number, or -1 for the host */

/* Returns a DLPack view that keeps the memory alive until its deleter is called; NULL if out of
 * memory. */
struct DLManagedTensor *ipia_tensor_to_dlpack(ipia_tensor *tensor);

void ipia_tensor_free(ipia_tensor *tensor);

#ifdef __cplusplus
}
#endif

#endif

#include "host/algorithms/sampling/domain.h"

/* The domain is offset by this many cells, so that flat and symmetric shapes do not lie on cell
 * faces, where rounding would decide their cell. */
constexpr double DOMAIN_OFFSET = 0.37;

constexpr double RESOLUTION_SPAN = 1.1; /* `resolution` divides this multiple of the longest side */

/* The default cell is no finer than these multiples of the spacing and of the noise. */
constexpr double CELL_PER_SPACING = 1.21;
constexpr double CELL_PER_NOISE = 2.5;

/* A cell below this multiple of the noise adds hardly any accuracy, so only a scan with few cells
 * gets one. */
constexpr double MAX_CELL_PER_NOISE = 3.5;
enum { MEDIUM_GRID_SIZE = 400 }; /* along the longest side */

/* For aerial scans. Tree crowns and walls have several times their horizontal area, and no more
 * points. So the cell grows with the fraction of non-planar points, by up to FOLIAGE_COARSENING
 * (relative) at FULL_FOLIAGE_FRACTION. */
constexpr double FULL_FOLIAGE_FRACTION = 0.16;
constexpr double FOLIAGE_COARSENING = 0.8;
constexpr double MAX_AERIAL_NOISE = 0.35; /* in spacings; more is foliage */
constexpr double MAX_HORIZONTAL_SPACING =
    1.5; /* times the surface spacing; more means a narrow strip */

/* The density is non-uniform if the sparsest spacing exceeds this multiple of the median. */
constexpr double SPARSE_RATIO = 4.0;

/* The noise equivalent of a unit layer deviation. Layers are harder to merge than noise of the same
 * deviation. */
constexpr double LAYER_NOISE = 1.0;

/* The cell is halved while the densest, cleanest region supports one this many times finer. */
constexpr double NONUNIFORM_RATIO = 2.0;

/* Where the density varies, the probes give the cell only to about 2%, and the result in sparse
 * regions depends on the alignment of their coarse cells. Rounding the cell to this many sizes per
 * octave usually gives the same grid when the points are reordered or rounded differently. */
constexpr double SIZES_PER_OCTAVE = 12.0;

/* Multiples of the spacing and the noise for the paper's method, which has no coarser level to span
 * gaps, and no damping to suppress noise. */
constexpr double PAPER_CELL_PER_SPACING = 2.0;
constexpr double PAPER_CELL_PER_NOISE = 16.0;

/* Measured peak memory: of the sort per point, and of the fit and the mesh per surface cell. */
constexpr double BYTES_PER_POINT = 40.0;
constexpr double BYTES_PER_CELL = 450.0;
constexpr double CELLS_PER_POINT = 1.0;   /* surface cells, with adaptive refinement */
constexpr double MAX_SURFACE_CELLS = 3e8; /* keeps coefficient and face indices within 32 bits */

double get_requested_cell_size(const ipia_cloud *cloud, const ipia_options *options)
{
    return options->resolution
               ? RESOLUTION_SPAN * get_max_extent(cloud->min, cloud->max) / options->resolution
               : options->cell_size;
}

bool uses_adaptive_refinement(const ipia_cloud *cloud, const ipia_options *options)
{
    return !options->uniform && options->method != IPIA_METHOD_PAPER && cloud->dimensions == 3;
}

double compute_min_cell_size(double spacing, double noise)
{
    return fmax(CELL_PER_SPACING * spacing, CELL_PER_NOISE * noise);
}

bool treat_layers_as_noise(scan_statistics *statistics)
{
    const double noise = LAYER_NOISE * statistics->layer_deviation;
    if (statistics->layer_deviation < 2 * statistics->noise ||
        compute_min_cell_size(0, noise) < 1.5 * compute_min_cell_size(statistics->spacing, 0))
        return false;
    statistics->noise = statistics->low_noise = noise;
    statistics->finest_cell_size = compute_min_cell_size(0, noise);
    return true;
}

void adjust_aerial_statistics(scan_statistics *statistics)
{
    statistics->sparse_spacing = statistics->spacing =
        fmin(MAX_HORIZONTAL_SPACING * statistics->spacing, statistics->horizontal_spacing);
    statistics->noise = statistics->low_noise =
        fmin(statistics->low_noise, MAX_AERIAL_NOISE * statistics->spacing);
    if (statistics->quantization_step > statistics->spacing) /* quantized heights count as noise */
        statistics->noise = statistics->low_noise = 0.6 * statistics->quantization_step;
    statistics->finest_cell_size = compute_min_cell_size(statistics->spacing, statistics->noise);
}

bool is_nonuniform_scan(const scan_statistics *statistics)
{
    /* At uniform density, varying noise indicates overlapping scans or fine detail. */
    const bool has_sparse_regions =
        statistics->sparse_spacing > NONUNIFORM_RATIO * statistics->spacing;
    return compute_min_cell_size(statistics->spacing, has_sparse_regions ? statistics->noise : 0) >
           NONUNIFORM_RATIO * statistics->finest_cell_size;
}

double compute_default_cell_size(const ipia_cloud *cloud, const scan_statistics *statistics,
                                 const ipia_options *options)
{
    const double longest = get_max_extent(cloud->min, cloud->max), coarsest = longest / 16;
    if (options->method == IPIA_METHOD_PAPER)
        return fmax(fmin(PAPER_CELL_PER_SPACING * statistics->spacing, 2 * coarsest),
                    fmin(PAPER_CELL_PER_NOISE * statistics->noise, coarsest));
    /* A cell finer than the spacing adds faces and no detail. But for a small cloud the faces are
     * cheap, and they show the spline's curvature instead of facets. */
    const double foliage = statistics->horizontal_spacing > 0
                               ? fmin(statistics->nonplanar_fraction / FULL_FOLIAGE_FRACTION, 1)
                               : 0;
    const double by_spacing =
        fmin(CELL_PER_SPACING * (1 + FOLIAGE_COARSENING * foliage) * statistics->spacing,
             fmax(longest / SMALL_GRID_SIZE, statistics->spacing / 3));
    const double by_noise =
        fmin(fmax(CELL_PER_NOISE * statistics->noise, longest / MEDIUM_GRID_SIZE),
             MAX_CELL_PER_NOISE * statistics->noise);
    double cell = fmin(fmax(by_spacing, by_noise), coarsest);
    const bool is_nonuniform = uses_adaptive_refinement(cloud, options) &&
                               cell > 2 * NONUNIFORM_RATIO * statistics->finest_cell_size;
    while (is_nonuniform && cell > NONUNIFORM_RATIO * statistics->finest_cell_size)
        cell /= 2;
    const double side = RESOLUTION_SPAN * longest,
                 size_index = round(SIZES_PER_OCTAVE * log2(side / cell));
    return is_nonuniform_scan(statistics) ||
                   statistics->sparse_spacing > SPARSE_RATIO * statistics->spacing
               ? side / exp2(size_index / SIZES_PER_OCTAVE)
               : cell;
}

double compute_probe_cell_size(const ipia_cloud *cloud)
{
    const double count = (double)cloud->count;
    const double cells = cloud->dimensions == 2 ? count : 4 * sqrt(count);
    return get_max_extent(cloud->min, cloud->max) / fmin(cells + 4, 1 << (MAX_DEPTH - 1));
}

ipia_status make_domain(const double min[3], const double max[3], double cell, bool is_planar,
                        domain *scan_domain)
{
    const double longest = get_max_extent(min, max), required_cells = longest / cell + 1;
    if (!(required_cells <= 1 << MAX_DEPTH))
        return FAIL(IPIA_ERROR_LIMIT,
                    "a cell size of %.3g needs %.3g cells a side, and the limit is %d: use a cell "
                    "size of %.3g or more",
                    cell, required_cells, 1 << MAX_DEPTH, 1.01 * longest / (1 << MAX_DEPTH));
    if (cell > longest)
        return FAIL(IPIA_ERROR_ARGUMENT,
                    "a cell size of %.3g is larger than the whole cloud, which is %.3g across",
                    cell, longest);
    *scan_domain = (domain){.depth = ROOT_DEPTH + 1, .cell_size = cell, .is_planar = is_planar};
    while (1 << scan_domain->depth < required_cells)
        scan_domain->depth++;
    scan_domain->frame.side = cell * (1 << scan_domain->depth);
    for (int axis = 0; axis < (is_planar ? 2 : 3); axis++) {
        double *origin = &scan_domain->frame.origin[axis];
        *origin = (min[axis] + max[axis] - scan_domain->frame.side) / 2 + DOMAIN_OFFSET * cell;
        if (fmax(fabs(min[axis]), fabs(max[axis])) > 1e14 * cell)
            return FAIL(IPIA_ERROR_LIMIT,
                        "a cell size of %.3g is below the precision of coordinates near %.3g", cell,
                        *origin);
    }
    return IPIA_OK;
}

double estimate_min_vertices(const domain *scan_domain, const scan_statistics *statistics,
                             size_t point_count, bool is_adaptive)
{
    const double dense_cells = statistics->area / (scan_domain->cell_size * scan_domain->cell_size);
    return is_adaptive ? fmin(dense_cells, (double)point_count) / 8 : dense_cells;
}

ipia_status check_fit_memory(const domain *scan_domain, const scan_statistics *statistics,
                             size_t point_count, bool is_adaptive, double free_bytes)
{
    const double dimension = scan_domain->is_planar ? 1 : 2;
    const double dense_cells = statistics->area / pow(scan_domain->cell_size, dimension) *
                               (scan_domain->is_planar ? 8 : 1);
    const double cells =
        is_adaptive ? fmin(dense_cells, CELLS_PER_POINT * (double)point_count) : dense_cells;
    const double point_bytes = BYTES_PER_POINT * (double)point_count;
    const double max_cells = fmin(free_bytes / BYTES_PER_CELL, MAX_SURFACE_CELLS);
    if (point_bytes > free_bytes)
        return FAIL(IPIA_ERROR_MEMORY, "%zu points need about %.0f MiB, and %.0f MiB are free",
                    point_count, point_bytes / 0x1p20, free_bytes / 0x1p20);
    if (cells <= max_cells)
        return IPIA_OK;
    const double suggested_cell =
        1.1 * scan_domain->cell_size * pow(cells / max_cells, 1 / dimension);
    if (max_cells == MAX_SURFACE_CELLS)
        return FAIL(IPIA_ERROR_LIMIT,
                    "a cell size of %.3g gives about %.3g cells of surface, and the limit is %.3g: "
                    "a cell size of %.3g would fit",
                    scan_domain->cell_size, cells, MAX_SURFACE_CELLS, suggested_cell);
    return FAIL(IPIA_ERROR_MEMORY,
                "a cell size of %.3g needs about %.0f MiB, and %.0f MiB are free: a cell size of "
                "%.3g would fit",
                scan_domain->cell_size, cells * BYTES_PER_CELL / 0x1p20, free_bytes / 0x1p20,
                suggested_cell);
}

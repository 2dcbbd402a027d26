/* The data structures in device memory.
 *
 * The domain is a cube, and a position in it is three 32-bit fixed-point fractions of its side. The
 * level at `depth` has 2^depth cells a side, so a coordinate's top `depth` bits are its cell and
 * the remaining bits its offset in that cell. Cell c depends on the coefficients c to c + 3 along
 * each axis. */
#ifndef IPIA_KERNELS_COMMON_BASE_TYPES_H
#define IPIA_KERNELS_COMMON_BASE_TYPES_H

#include "kernels/common/base/portable.h"

enum {
    ROOT_DEPTH = 1, /* the constant field from which all levels are subdivided */
    MAX_DEPTH = 20, /* leaves 12 bits within a cell, and a Morton key of 60 bits */
    BRICK_SIZE = 64 /* 4 x 4 x 4 coefficients or cells; lane = x + 4 y + 16 z */
};

#define NO_INDEX 0xFFFFFFFFU

typedef struct point {
    uint32_t position[3];
    uint32_t payload; /* a packed normal; for the paper's rows, the bits of a target value */
} point;

/* The merged points of one cell whose normals have the same facing (see sampling/points.h). For the
 * paper's method, one row of B. */
typedef struct sample {
    uint32_t position[3];
    float point_count;
    float target[3]; /* the unit normal; for the paper's rows, the value and two zeros */
    uint32_t color;  /* red | green << 8 | blue << 16, with the facing in the top bits */
} sample;

/* Statistics of a sample's neighborhood. Lengths are in fixed-point units. */
typedef struct sample_stats {
    float radius;  /* within which the neighbors span a surface, and not just a scan line */
    float spacing; /* between points; measured along the scan line, if they form lines */
    float noise;   /* the neighbors' standard deviation from a plane, including some shape */
    float boundary_radius; /* the minimum radius of its boundary points, or NO_BOUNDARY */
    float flatness;        /* 1 for coplanar neighbors, 0 for isotropic ones */
    float area;            /* the surface area that its points represent */
} sample_stats;

/* A flatness value that marks a sample whose orientation is already known: its normal points out of
 * a rod or a thin plate. */
constexpr float ROD_FLATNESS = 0.999F;
constexpr float NO_BOUNDARY = 0x1p40F;

/* A block of 4 x 4 x 4 spline coefficients. Bricks may lie outside the domain, so a surface never
 * meets an edge of the grid. */
typedef struct brick {
    int32_t coordinates[3];
    uint32_t parent;
    uint32_t first_sample, end_sample; /* the range among the samples that the level solves for */
    uint32_t first_level_sample, end_level_sample; /* the range among all the level's samples */
    uint8_t
        mesh_mask; /* bit k: the brick at offset -(k & 1, k >> 1 & 1, k >> 2) has cells to mesh */
    uint8_t leaf_octants; /* the octants that the surface may cross, and no finer level covers */
    uint8_t
        locked_octants; /* the octants that touch a coarser level's leaf, and so cannot be split */
    uint8_t age;        /* the number of levels since a correction last changed it */
} brick;

/* The indices of 2 x 2 x 2 bricks, at x + 2 y + 4 z. NO_INDEX marks a missing brick. */
typedef struct brick_octet {
    uint32_t brick[8];
} brick_octet;

/* The bricks of one level. The active ones, which rows of B touch, come first, in Morton order. */
typedef struct grid {
    const brick *bricks;
    const brick_octet
        *stencils; /* per brick: itself and the seven at +1, which its cells depend on */
    uint32_t count, active_count;
    int depth;
    bool is_planar; /* a bicubic spline: only coefficients with z = 0 count */
} grid;

/* The domain's minimum corner and side length, in the input's coordinates. */
typedef struct domain_frame {
    double origin[3];
    double side;
} domain_frame;

KERNEL float fixed_difference(uint32_t from, uint32_t to)
{
    return (float)((int64_t)to - (int64_t)from);
}

KERNEL void fixed_displacement(const uint32_t from[3], const uint32_t to[3], float displacement[3])
{
    for (int axis = 0; axis < 3; axis++)
        displacement[axis] = fixed_difference(from[axis], to[axis]);
}

/* Returns the side of a cell at `depth`, in fixed-point units. */
KERNEL float fixed_cell_size(int depth)
{
    return bits_to_float((uint32_t)(127 + 32 - depth) << 23);
}

KERNEL bool is_stencil_complete(const brick_octet *stencil)
{
    bool is_complete = true;
    for (int k = 0; k < 8; k++)
        is_complete &= stencil->brick[k] != NO_INDEX;
    return is_complete;
}

/* Returns the array index of a stencil's coefficient (x, y, z), each from 0 to 7. */
KERNEL size_t get_stencil_index(const brick_octet *stencil, int x, int y, int z)
{
    const uint32_t brick_index = stencil->brick[(x >> 2) + 2 * (y >> 2) + 4 * (z >> 2)];
    return (size_t)brick_index * BRICK_SIZE + (size_t)((x & 3) + 4 * (y & 3) + 16 * (z & 3));
}

KERNEL int get_lane_coordinate(int lane, int axis)
{
    return (lane >> (2 * axis)) & 3;
}

#endif

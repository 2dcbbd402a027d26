/* The 256 cases of marching cubes, derived from the cube's geometry. */
#ifndef IPIA_HOST_ALGORITHMS_CONTOUR_CUBE_CASES_H
#define IPIA_HOST_ALGORITHMS_CONTOUR_CUBE_CASES_H

#include "kernels/common/contour/marching_cubes.h"

/* Returns the table, which is built on first use and shared by all threads. */
const cube_case *get_cube_cases(void);

#endif

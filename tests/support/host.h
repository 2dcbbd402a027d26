/* The library's internal C headers, with C linkage for the C++ tests. */
#ifndef IPIA_TESTS_SUPPORT_HOST_H
#define IPIA_TESTS_SUPPORT_HOST_H

#include <cmath>
#include <cstdlib>
#include <cstring>

extern "C" {
#include "host/algorithms/contour/cube_cases.h"
#include "host/algorithms/contour/surface.h"
#include "host/algorithms/fit/parameters.h"
#include "host/algorithms/normals/clusters.h"
#include "host/base/sort.h"
#include "host/base/system_limits.h"
#include "host/base/thread_count.h"
#include "host/device/cuda_module.h"
#include "host/device/resident.h"
#include "host/io/file/atomic_output.h"
#include "host/io/import/read.h"
#include "host/io/readers/formats.h"
#include "host/io/text/numbers.h"
#include "host/storage/budget.h"
#include "kernels/common/filter/outliers.h"
}

#endif

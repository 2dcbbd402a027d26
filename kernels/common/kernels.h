/* The bodies and arguments of all the kernels in kernel_list.h. */
#ifndef IPIA_KERNELS_COMMON_KERNELS_H
#define IPIA_KERNELS_COMMON_KERNELS_H

#include "kernels/common/base/fill.h"
#include "kernels/common/extract/cubes.h"
#include "kernels/common/extract/evidence.h"
#include "kernels/common/extract/lids.h"
#include "kernels/common/extract/parts.h"
#include "kernels/common/extract/regroup.h"
#include "kernels/common/extract/trim.h"
#include "kernels/common/extract/vertices.h"
#include "kernels/common/fit/bricks.h"
#include "kernels/common/fit/channels.h"
#include "kernels/common/fit/detail.h"
#include "kernels/common/fit/relax.h"
#include "kernels/common/fit/rows.h"
#include "kernels/common/fit/solver.h"
#include "kernels/common/fit/spline.h"
#include "kernels/common/kernel_list.h"
#include "kernels/common/prepare/filled.h"
#include "kernels/common/prepare/points.h"
#include "kernels/common/prepare/samples.h"
#include "kernels/common/prepare/signs.h"
#include "kernels/common/prepare/survey.h"
#include "kernels/common/sight/beams.h"
#include "kernels/common/sight/envelope.h"
#include "kernels/common/sight/eyes.h"
#include "kernels/common/sight/ranges.h"
#include "kernels/common/tiles/crossings.h"
#include "kernels/common/tiles/ownership.h"

#endif

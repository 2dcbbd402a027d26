/* Detecting and smoothing quantized depth images.
 *
 * Structured-light and stereo cameras quantize disparity, so a distant wall becomes a series of
 * flat layers, each many points wide. No local test can classify those as noise. They are detected
 * by their uniform spacing in inverse depth. */
#ifndef IPIA_HOST_ALGORITHMS_SAMPLING_DEPTH_QUANTIZATION_H
#define IPIA_HOST_ALGORITHMS_SAMPLING_DEPTH_QUANTIZATION_H

#include "host/model/cloud.h"

/* If `cloud` is one such image, taken along +z from a known position, sets `*smoothed` to a copy
 * whose depths are smoothed along the rays. For any other cloud it is NULL. */
ipia_status smooth_quantized_depth(const ipia_cloud *cloud, ipia_cloud **smoothed);

/* Tests only a subsample, so the cloud may be on disk. */
bool has_quantized_depth(const ipia_cloud *cloud);

#endif

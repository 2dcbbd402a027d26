"""One fit, and its error against the ground truth."""

import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

import ipia
from bench.paper.models import Model
from models.shapes import Array, Cloud


@dataclass
class Fit:
    result: ipia.Mesh | ipia.Curves
    seconds: float  # from arrays to the mesh or curves
    max_residual: float  # max |f| at the points, in the model's units
    errors: Array  # each vertex's distance from the true shape, in cells
    component_count: int


def fit_model(
    model: Model, cloud: Cloud, resolution: int, method: Any = "paper", **options: Any
) -> Fit:
    points, normals = cloud
    with warnings.catch_warnings():
        if "max_iterations" in options:
            warnings.simplefilter("ignore", ipia.IpiaWarning)
        start = time.perf_counter()
        field = ipia.fit(
            points, normals, resolution=resolution, method=method, backend="cpu", **options
        )
        result = field.mesh() if points.shape[1] == 3 else field.curves()
        seconds = time.perf_counter() - start
    if isinstance(result, ipia.Mesh):
        vertices, component_count = result.vertices, result.report["parts"]
    else:
        vertices, component_count = np.vstack(result.polylines), len(result.polylines)
    errors = model.compute_distances(vertices) / (1.1 * np.ptp(points, axis=0).max() / resolution)
    return Fit(result, seconds, abs(field.evaluate(points)[0]).max(), errors, component_count)

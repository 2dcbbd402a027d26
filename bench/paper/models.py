"""The paper's shapes, or substitutes for them, each with its ground-truth geometry."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from bench.geometry import Surface
from models import shapes
from models.shapes import Array, Cloud, ImplicitFunction

Sampler = Callable[[int], Cloud]


@dataclass
class Model:
    sample: Sampler
    compute_distances: Callable[[Array], Array]  # to the ground truth
    source: str


def create_implicit_model(sample: Sampler, function: ImplicitFunction) -> Model:
    def compute_distances(points: Array) -> Array:
        return np.asarray(
            np.linalg.norm(shapes.project_to_zero_level(function, points) - points, axis=1)
        )

    return Model(cache(sample), compute_distances, "generated")


def create_sampled_model(sample: Sampler, source: str, dense_count: int = 100_000) -> Model:
    """The ground truth is the tangent plane at the nearest point of a dense sample."""
    dense_points, normals = sample(dense_count)
    tree = cKDTree(dense_points)

    def compute_distances(points: Array) -> Array:
        nearest = tree.query(points)[1]
        return np.asarray(abs(((points - dense_points[nearest]) * normals[nearest]).sum(1)))

    return Model(sample, compute_distances, source)


def create_mesh_model(path: Path | None) -> Model:
    def sample_shuffled_knot(point_count: int) -> Cloud:
        points, normals = shapes.knot(point_count)
        order = np.random.default_rng(0).permutation(point_count)
        return points[order], normals[order]

    if path is None:
        return create_sampled_model(sample_shuffled_knot, "stand-in: knot", 1_000_000)
    surface = Surface.read(path)
    return Model(surface.sample, surface.compute_distances, "sampled from a mesh")


def load_models(arguments: Namespace) -> dict[str, Model]:
    models = {
        "flower": create_sampled_model(shapes.flower, "generated"),
        "Coons curve": create_sampled_model(shapes.coons_like, "stand-in: generated"),
        "dolphin": create_sampled_model(shapes.coons_like, "stand-in: Coons-like curve"),
        "butterfly": create_sampled_model(shapes.butterfly, "generated"),
        "double torus": create_implicit_model(shapes.double_torus, shapes.evaluate_double_torus),
        "torus": create_implicit_model(shapes.torus, shapes.evaluate_torus),
        "gyroid": create_implicit_model(shapes.gyroid, shapes.evaluate_gyroid),
    }
    for name in "elephant", "bunny", "armadillo":
        models[name] = create_mesh_model(getattr(arguments, name))
    for name, substitute in ("fertility", "elephant"), ("Buddha", "armadillo"), ("Bu", "bunny"):
        shape = substitute if getattr(arguments, substitute) else "knot"
        models[name] = Model(
            models[substitute].sample, models[substitute].compute_distances, f"stand-in: {shape}"
        )
    return models

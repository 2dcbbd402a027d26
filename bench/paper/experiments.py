"""The paper's figures. Each experiment is one image, with a panel for each fit.

The paper's method has offsets on both sides here. With outside offsets alone, its first step gives
f >= 0 everywhere, and noise can create a spurious sheet just inside the true one.
"""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imread

import ipia
from bench import perturbations
from bench.paper.fits import Fit, fit_model
from bench.paper.models import Model
from bench.paper.tables import CURVES, SURFACES
from bench.report import print_row, print_table
from models.shapes import Cloud

Models = dict[str, Model]
Panels = Iterator[tuple[str, Cloud, Fit]]

COLUMN_COUNT = 4
MAX_ERROR_CELLS = 1  # surface farther than this from the ground truth is spurious


def get_default_inputs(models: Models, name: str) -> tuple[Model, Cloud, int]:
    point_count, resolution, _, _ = (CURVES | SURFACES)[name]
    return models[name], models[name].sample(point_count), resolution


def fit_both_methods(title: str, model: Model, cloud: Cloud, resolution: int) -> Panels:
    yield f"{title}, paper", cloud, fit_model(model, cloud, resolution, offsets="both")
    yield f"{title}, multilevel", cloud, fit_model(model, cloud, resolution, "multilevel")


def run_iterations(models: Models) -> Panels:
    for name in "flower", "Coons curve", "double torus", "torus":
        model, cloud, resolution = get_default_inputs(models, name)
        for iteration_count in 1, 5, 10, 15:
            yield (
                f"{name}, step {iteration_count}",
                cloud,
                fit_model(
                    model,
                    cloud,
                    resolution,
                    offsets="both",
                    max_iterations=iteration_count,
                    tolerance=1e-9,
                ),
            )


def fit_with_offsets(
    models: Models, name: str, values: dict[float, float], noise_amplitude: float
) -> tuple[Cloud, Fit]:
    """`values` maps an offset, in cells, to the value there."""
    model, (points, normals), resolution = get_default_inputs(models, name)
    cell_size, rng = 1.1 * np.ptp(points, axis=0).max() / resolution, np.random.default_rng(0)
    constraints = [
        np.column_stack(
            [
                points + offset * cell_size * normals,
                value + rng.uniform(-noise_amplitude, noise_amplitude, len(points)),
            ]
        )
        for offset, value in values.items()
    ]
    cloud = points, normals
    return cloud, fit_model(
        model, cloud, resolution, offsets="none", constraints=np.vstack(constraints)
    )


def run_inaccurate_distances(models: Models) -> Panels:
    for noise_amplitude in 0, 0.02, 0.05, 0.1:
        yield (
            f"values 0.5 ± {noise_amplitude}",
            *fit_with_offsets(models, "dolphin", {-0.5: -0.5, 0.5: 0.5}, noise_amplitude),
        )
    for name in "butterfly", "dolphin":
        reversed_values = {-1.5: -0.1, -0.75: -0.2, 0.75: 0.2, 1.5: 0.1}
        yield f"reversed values, {name}", *fit_with_offsets(models, name, reversed_values, 0)


def run_holes(models: Models) -> Panels:
    for name in "elephant", "bunny":
        model, cloud, resolution = get_default_inputs(models, name)
        for radius in 0.015, 0.04:
            yield from fit_both_methods(
                f"{name}, holes of {radius:.1%}",
                model,
                perturbations.cut_holes(cloud, 10, radius),
                resolution,
            )


def run_thinning_and_noise(models: Models) -> Panels:
    model, cloud, resolution = get_default_inputs(models, "bunny")
    yield from fit_both_methods(
        "90% thinned", model, perturbations.thin_one_half(cloud), resolution
    )
    yield from fit_both_methods("noisy", model, perturbations.add_noise(cloud, 0.002), resolution)


def run_sparse_points(models: Models) -> Panels:
    model, (points, normals), _ = get_default_inputs(models, "armadillo")
    subset_count = 3 * len(points) // 10
    yield from fit_both_methods("all points, grid 100", model, (points, normals), 100)
    yield from fit_both_methods(
        "30% of them, grid 190", model, (points[:subset_count], normals[:subset_count]), 190
    )


def run_gyroid_and_detail(models: Models) -> Panels:
    yield from fit_both_methods("gyroid", *get_default_inputs(models, "gyroid"))
    yield from fit_both_methods("fine detail", *get_default_inputs(models, "armadillo"))


EXPERIMENTS: list[Callable[[Models], Panels]] = [
    run_iterations,
    run_inaccurate_distances,
    run_holes,
    run_thinning_and_noise,
    run_sparse_points,
    run_gyroid_and_detail,
]


def draw_panels(panels: list[tuple[str, Cloud, Fit]], path: Path, temp_directory: Path) -> None:
    row_count = -(-len(panels) // COLUMN_COUNT)
    figure = Figure((4 * COLUMN_COUNT, 4.2 * row_count), dpi=100, layout="constrained")
    for index, (title, cloud, panel_fit) in enumerate(panels):
        axes = figure.add_subplot(row_count, COLUMN_COUNT, index + 1, title=title, aspect="equal")
        axes.axis("off")
        if isinstance(panel_fit.result, ipia.Mesh):
            panel_fit.result.save(temp_directory / "views.png")
            views = imread(temp_directory / "views.png")
            axes.imshow(views[: len(views) // 2, : len(views) // 2])
        else:
            axes.plot(*cloud[0].T, ".", color="tab:orange", markersize=4)
            for polyline in panel_fit.result.polylines:
                axes.plot(*polyline.T, color="tab:blue", linewidth=1)
    figure.savefig(path)


def draw_experiments(models: Models, output_directory: Path, temp_directory: Path) -> None:
    output_directory.mkdir(parents=True, exist_ok=True)
    print_table("Fit", "Parts", "Largest error, cells", f"Vertices over {MAX_ERROR_CELLS} cell off")
    for experiment in EXPERIMENTS:
        panels = list(experiment(models))
        for title, _, panel_fit in panels:
            print_row(
                title,
                panel_fit.component_count,
                f"{panel_fit.errors.max():.2f}",
                f"{(panel_fit.errors > MAX_ERROR_CELLS).mean():.2%}",
            )
        name = experiment.__name__.removeprefix("run_")
        draw_panels(panels, output_directory / f"{name}.png", temp_directory)

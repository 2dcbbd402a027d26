"""Error against screened Poisson at the same cell size. docs/accuracy.md defines the metrics."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from statistics import geometric_mean

import numpy as np
from scipy.spatial import cKDTree

from bench import perturbations
from bench.geometry import Surface, is_mesh, read_cloud
from bench.report import Targets, print_row, print_table
from bench.runs import PEERS, run_ipia, run_peer
from models.shapes import Array, Cloud, write_ply

POINT_COUNT, CHECK_POINT_COUNT = 200_000, 50_000

CONDITIONS: dict[str, Callable[[Cloud], Cloud]] = {
    "clean": lambda cloud: cloud,
    "no-normals": lambda cloud: cloud,
    "sparse": lambda cloud: (cloud[0][:5000], cloud[1][:5000]),
    "thinned": perturbations.thin_one_half,
    "holes": lambda cloud: perturbations.cut_holes(cloud, 10, 0.04),
    "low-noise": lambda cloud: perturbations.add_noise(cloud, 0.0005),
    "high-noise": lambda cloud: perturbations.add_noise(cloud, 0.002),
    "strays": lambda cloud: perturbations.add_outliers(
        perturbations.add_noise(cloud, 0.0005), 0.01
    ),
}


@dataclass
class Case:
    cloud: Cloud
    check_points: Cloud  # sampled from the ground truth, or held out of the scan
    ground_truth: Surface | None
    depth: int


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="PATH[:CONDITION,...]",
        help=f"a mesh or a PLY scan, and some of: {', '.join(CONDITIONS)}",
    )


def make_case(path: Path, condition: str) -> Case:
    if is_mesh(path):
        ground_truth = Surface.read(path)
        cloud = CONDITIONS[condition](ground_truth.sample(POINT_COUNT))
        return Case(
            cloud,
            ground_truth.sample(CHECK_POINT_COUNT, 1),
            ground_truth,
            7 if condition == "sparse" else 8,
        )
    points, normals = read_cloud(path)
    is_held_out = np.random.default_rng(0).permutation(len(points)) < min(
        CHECK_POINT_COUNT, len(points) // 10
    )
    cloud = CONDITIONS[condition]((points[~is_held_out], normals[~is_held_out]))
    return Case(
        cloud, (points[is_held_out], normals[is_held_out]), None, 9 if len(points) > 10**6 else 8
    )


def compute_metrics(case: Case, mesh: Surface) -> Array:
    """Returns the distance error, normal error, percentage of spurious area and component count."""
    mesh_samples, diagonal = (
        mesh.sample(CHECK_POINT_COUNT)[0],
        perturbations.compute_diagonal(case.cloud[0]),
    )
    distances_to_mesh, normals = mesh.find_nearest(case.check_points[0])
    distances_from_mesh = (
        case.ground_truth.compute_distances(mesh_samples)
        if case.ground_truth
        else cKDTree(case.cloud[0], balanced_tree=False).query(mesh_samples)[0]
    )
    error = (
        (distances_to_mesh.mean() + distances_from_mesh.mean()) / 2
        if case.ground_truth
        else distances_to_mesh.mean()
    )
    angle = np.degrees(np.arccos((normals * case.check_points[1]).sum(1).clip(-1, 1))).mean()
    return np.array(
        [
            1e6 * error / diagonal,
            angle,
            100 * (distances_from_mesh > 0.01 * diagonal).mean(),
            mesh.count_components(),
        ]
    )


def evaluate_methods(
    executable: Path, case: Case, with_normals: bool, temp_directory: Path
) -> Iterator[Array]:
    """Yields the metrics of ipia and then of each peer. The peers always receive normals."""
    cloud, mesh = temp_directory / "cloud.ply", temp_directory / "mesh.ply"
    write_ply(cloud, case.cloud[0], case.cloud[1] if with_normals else None)
    run_ipia(executable, cloud, mesh, "--resolution", 2**case.depth)
    yield compute_metrics(case, Surface.read(mesh))
    write_ply(cloud, *case.cloud)
    for peer in PEERS:
        run_peer(peer, cloud, mesh, case.depth)
        yield compute_metrics(case, Surface.read(mesh))


def run_benchmark(arguments: Namespace, temp_directory: Path) -> bool:
    ratios = []
    print(f"Each cell: {' / '.join(('ipia', *PEERS))}")
    print_table("Shape", "Condition", "Error", "Angle", "Stray area, %", "Parts")
    for specification in arguments.inputs:
        name, _, conditions = specification.partition(":")
        for condition in (conditions or "clean").split(","):
            case = make_case(Path(name), condition)
            metrics = np.array(
                list(
                    evaluate_methods(
                        arguments.ipia, case, condition != "no-normals", temp_directory
                    )
                )
            )
            ratios.append(metrics[0, 0] / metrics[1:, 0].min())
            cells = (
                " / ".join(f"{value:.{decimal_count}f}" for value in column)
                for column, decimal_count in zip(metrics.T, (0, 1, 1, 0), strict=True)
            )
            print_row(Path(name).stem, condition, *cells)
    targets = Targets()
    targets.check_at_most(
        "error relative to the best peer, geometric mean", geometric_mean(ratios), 0.75
    )
    return targets.print_summary()

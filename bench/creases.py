"""Sharp edges against Open3D's screened Poisson, on a synthetic stepped block."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from bench.geometry import Surface
from bench.report import Targets, print_row, print_table
from bench.runs import run_ipia, run_peer
from bench.sides.shapes import sample_boxes
from models.shapes import Array, normalize, write_ply

BOXES: list[list[float]] = [[0, 0, 0, 10, 6, 2], [0, 0, 2, 6, 6, 4], [0, 0, 4, 3, 3, 7]]
DEPTH, POINT_COUNT, NOISE = 6, 14_000, 0.01
ROTATION = np.linalg.qr(np.array([[3.0, 1, 1], [-1, 3, 2], [0, -2, 3]]))[0]  # not axis-aligned
IMAGE_SIZE = 900


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--picture", type=Path, help="a PNG of the meshes side by side")


def compute_misaligned_fraction(mesh: Surface) -> float:
    """Returns the fraction of the area whose normal is over 10 degrees from every block axis."""
    vectors = mesh.area_vectors @ ROTATION.T
    areas = np.linalg.norm(vectors, axis=1)
    return float(areas[abs(vectors).max(1) < np.cos(np.radians(10)) * areas].sum() / areas.sum())


def render_shaded(mesh: Surface) -> Array:
    backward, right = normalize(np.array([[1.0, 0.8, 0.7], [-0.8, 1, 0]]))
    offset_y, offset_x = np.mgrid[
        -6.5 : 6.5 : IMAGE_SIZE * 1j, -6.5 : 6.5 : IMAGE_SIZE * 1j
    ].reshape(2, -1, 1)
    origins = (
        [4.5, 3, 2.8] + 30 * backward + offset_x * right + offset_y * np.cross(right, backward)
    )
    ranges, normals = mesh.cast_rays(
        origins @ ROTATION, np.tile(-backward @ ROTATION, (len(origins), 1))
    )
    intensity = (normals @ ROTATION.T @ np.array([0.15, 0.5, 0.85])).clip(0, 1)
    return np.where(ranges < np.inf, 0.2 + 0.7 * intensity, 1).reshape(IMAGE_SIZE, IMAGE_SIZE)


def run_benchmark(arguments: Namespace, temp_directory: Path) -> bool:
    rng = np.random.default_rng(0)
    points, normals = sample_boxes(rng, BOXES, POINT_COUNT)
    cloud, ipia_path, poisson_path = (
        temp_directory / f"{name}.ply" for name in ("cloud", "ours", "theirs")
    )
    write_ply(cloud, (points + rng.normal(0, NOISE, points.shape)) @ ROTATION, normals @ ROTATION)
    run_ipia(arguments.ipia, cloud, ipia_path, "--resolution", 2**DEPTH)
    run_peer("Open3D", cloud, poisson_path, DEPTH)
    meshes = {"ipia": Surface.read(ipia_path), "Screened Poisson": Surface.read(poisson_path)}
    print_table("Mesh", "Faces", "Area askew, %")
    for name, mesh in meshes.items():
        print_row(name, len(mesh.faces), f"{100 * compute_misaligned_fraction(mesh):.1f}")
    if arguments.picture:
        figure = Figure((9, 4.6), layout="constrained")
        for panel, (name, mesh) in zip(figure.subplots(1, 2), meshes.items(), strict=True):
            panel.imshow(render_shaded(mesh), cmap="gray", vmin=0, vmax=1)
            panel.set(title=name, xticks=[], yticks=[], frame_on=False)
        figure.savefig(arguments.picture, dpi=100)
    targets = Targets()
    ipia_fraction, poisson_fraction = map(compute_misaligned_fraction, meshes.values())
    targets.check_at_most(
        "misaligned area relative to Poisson", ipia_fraction / poisson_fraction, 0.25
    )
    return targets.print_summary()

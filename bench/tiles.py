"""A noisy torus within a memory budget, against the same run in memory and on several ranks."""

import filecmp
import shlex
from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np

from bench.geometry import CHUNK_POINT_COUNT
from bench.report import Targets, print_row, print_table
from bench.runs import Run, get_median_run, run_ipia
from models.shapes import write_ply

MINOR_RADIUS = 0.4  # the major radius is 1


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--points", type=float, default=2e7, help="2e7 needs 9 GiB in memory")
    parser.add_argument("--mebibytes", type=int, default=512)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--mpirun", default="mpirun --oversubscribe", help="the launcher")


def write_torus_clouds(point_count: int, oriented_path: Path, unoriented_path: Path) -> None:
    """Samples a torus uniformly by area, with noise of a fifth of the point spacing."""
    rng, rows = np.random.default_rng(0), np.empty((point_count, 6), np.float32)
    for offset in range(0, point_count, CHUNK_POINT_COUNT):
        chunk_size = min(CHUNK_POINT_COUNT, point_count - offset)
        u, v, rejection_threshold = rng.uniform(
            0, [2 * np.pi, 2 * np.pi, 1 + MINOR_RADIUS], (2 * chunk_size + 99, 3)
        ).T
        u, v = (
            angle[rejection_threshold < 1 + MINOR_RADIUS * np.cos(v)][:chunk_size]
            for angle in (u, v)
        )
        normals = np.c_[np.cos(v) * np.cos(u), np.cos(v) * np.sin(u), np.sin(v)]
        radii = MINOR_RADIUS + rng.normal(
            0, 0.4 * np.pi * np.sqrt(MINOR_RADIUS / point_count), (chunk_size, 1)
        )
        points = np.c_[np.cos(u), np.sin(u), 0 * u] + radii * normals
        rows[offset : offset + chunk_size] = np.c_[points, normals]
    write_ply(oriented_path, rows[:, :3], rows[:, 3:])
    write_ply(unoriented_path, rows[:, :3], None)


def measure_mesh(mesh: Path, result: Run) -> tuple[float, int]:
    """Returns the vertices' mean distance from the torus, and the number of half-edges without
    exactly one twin."""
    with mesh.open("rb") as file:
        while file.readline() != b"end_header\n":
            pass
        x, y, z = np.fromfile(file, "3f4", result.report["vertices"]).T
        faces = np.fromfile(file, "u1,3u4", result.report["faces"])["f1"]
    error = np.abs(np.hypot(np.hypot(x, y) - 1, z) - MINOR_RADIUS).mean(dtype=np.float64)
    edges = np.stack([faces, np.roll(faces, 1, 1)], 2)
    twins = np.ascontiguousarray(edges[..., ::-1]).view(np.uint64).ravel()
    half_edges = edges.view(np.uint64).ravel()
    half_edges.sort()
    twins.sort()
    return float(error), int(
        np.sum(half_edges != twins) + np.sum(half_edges[1:] == half_edges[:-1])
    )


def compare_with_memory(arguments: Namespace, cloud: Path, targets: Targets) -> None:
    meshes = cloud.with_name("whole.ply"), cloud.with_name("tiled.ply")
    budgets = (), ("--max-memory", f"{arguments.mebibytes}M")
    rounds = [
        [
            run_ipia(arguments.ipia, cloud, mesh, "--backend", "cpu", *flags)
            for mesh, flags in zip(meshes, budgets, strict=True)
        ]
        for _ in range(arguments.rounds)
    ]
    in_memory, tiled = (get_median_run(runs) for runs in zip(*rounds, strict=True))
    (reference_error, _), (error, invalid_edge_count) = (
        measure_mesh(meshes[0], in_memory),
        measure_mesh(meshes[1], tiled),
    )
    for result, distance in (in_memory, reference_error), (tiled, error):
        cells = f"{result.seconds:.1f}", f"{result.peak_mebibytes:,.0f}", f"{distance:.4g}"
        print_row(cloud.stem, result.report["tiles"], *cells)
    euler = tiled.report["vertices"] - tiled.report["faces"] // 2
    targets.check_at_most(f"{cloud.stem}, tiles of the run in memory", in_memory.report["tiles"], 1)
    targets.check_at_most(f"{cloud.stem}, MiB", tiled.peak_mebibytes, arguments.mebibytes)
    targets.check_at_most(f"{cloud.stem}, boundary or non-manifold edges", invalid_edge_count, 0)
    targets.check_at_most(f"{cloud.stem}, parts", tiled.report["parts"], 1)
    targets.check_at_most(f"{cloud.stem}, absolute Euler characteristic", abs(euler), 0)
    targets.check_at_most(
        f"{cloud.stem}, tiled error relative to in-memory", error / reference_error, 1.05
    )
    targets.check_at_most(
        f"{cloud.stem}, tiled time relative to in-memory", tiled.seconds / in_memory.seconds, 2
    )


def compare_ranks(arguments: Namespace, cloud: Path, targets: Targets) -> None:
    executable, seconds = arguments.ipia.with_name("ipia-mpi"), {}
    if not executable.exists():
        print(f"\nSkipped the multi-rank runs: {executable} does not exist.")
        return
    flags = "--backend", "cpu", "--threads", 1, "--max-memory", f"{arguments.mebibytes}M"
    print_table("Ranks of one thread", "Seconds")
    for rank_count in 1, 2, 3:
        launcher, mesh = (
            [*shlex.split(arguments.mpirun), "-n", rank_count],
            cloud.with_name("ranks.ply"),
        )
        runs = (
            run_ipia(executable, cloud, mesh, *flags, launcher=launcher)
            for _ in range(arguments.rounds if rank_count < 3 else 1)
        )
        seconds[rank_count] = get_median_run(runs).seconds
        print_row(rank_count, f"{seconds[rank_count]:.1f}")
        is_identical = filecmp.cmp(mesh, cloud.with_name("tiled.ply"), shallow=False)
        targets.check_at_least(
            f"output identical to one process, on {rank_count} ranks", is_identical, 1
        )
    targets.check_at_least("speedup of two ranks over one", seconds[1] / seconds[2], 1.6)


def run_benchmark(arguments: Namespace, temp_directory: Path) -> bool:
    targets, clouds = Targets(), (temp_directory / "normals.ply", temp_directory / "no normals.ply")
    write_torus_clouds(int(arguments.points), *clouds)
    print_table("Cloud", "Tiles", "Seconds", "Peak MiB", "Mean error")
    for cloud in reversed(clouds):
        compare_with_memory(arguments, cloud, targets)
    compare_ranks(arguments, clouds[0], targets)
    return targets.print_summary()

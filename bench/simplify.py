"""--max-faces, against the same run followed by another library's decimation."""

import ctypes
import ctypes.util
import time
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

import numpy as np
import open3d

from bench.geometry import Surface
from bench.report import Targets, print_row, print_table
from bench.runs import get_median_run, run_ipia


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("scan", type=Path)
    parser.add_argument("check", type=Path, help="held-out points of the same scan")
    parser.add_argument("--faces", type=int, default=100_000)
    parser.add_argument("--backend", default="cpu")


def simplify_with_open3d(mesh: Any, max_faces: int) -> Any:
    return mesh.simplify_quadric_decimation(max_faces)


def simplify_with_meshoptimizer(mesh: Any, max_faces: int) -> Any:
    simplify = ctypes.CDLL(ctypes.util.find_library("meshoptimizer")).meshopt_simplify
    pointer, size = ctypes.c_void_p, ctypes.c_size_t
    simplify.argtypes = [
        pointer,
        pointer,
        size,
        pointer,
        size,
        size,
        size,
        ctypes.c_float,
        ctypes.c_uint,
        pointer,
    ]
    positions, indices = np.asarray(mesh.vertices, np.float32), np.array(mesh.triangles, np.int32)
    arrays = (
        indices.ctypes.data,
        indices.ctypes.data,
        indices.size,
        positions.ctypes.data,
        len(positions),
        12,
    )
    face_count = simplify(*arrays, 3 * max_faces, 1, 0, None) // 3
    return open3d.geometry.TriangleMesh(
        mesh.vertices, open3d.utility.Vector3iVector(indices[:face_count])
    )


def run_benchmark(arguments: Namespace, temp_directory: Path) -> bool:
    full_path, flags = temp_directory / "full.ply", ("--backend", arguments.backend)
    full_run = get_median_run(
        run_ipia(arguments.ipia, arguments.scan, full_path, *flags) for _ in range(5)
    )
    simplify_arguments = temp_directory / "ipia.ply", *flags, "--max-faces", arguments.faces
    seconds = {
        "ipia": get_median_run(
            run_ipia(arguments.ipia, arguments.scan, *simplify_arguments) for _ in range(5)
        ).seconds
    }
    peers = {"Open3D": simplify_with_open3d}
    if ctypes.util.find_library("meshoptimizer"):
        peers["meshoptimizer"] = simplify_with_meshoptimizer
    for name, decimate in peers.items():
        start = time.perf_counter()
        simplified = decimate(open3d.io.read_triangle_mesh(str(full_path)), arguments.faces)
        open3d.io.write_triangle_mesh(str(temp_directory / f"{name}.ply"), simplified)
        seconds[name] = full_run.seconds + time.perf_counter() - start

    held_out = np.asarray(open3d.io.read_point_cloud(str(arguments.check)).points)
    vertices, mean_distances = Surface.read(full_path).vertices, {}
    print_table(
        "Simplifier", "Seconds", "From the check points", "From the full mesh", "Closed manifold"
    )
    for name, elapsed in seconds.items():
        path = temp_directory / f"{name}.ply"
        surface = Surface.read(path)
        mean_distances[name] = surface.compute_distances(held_out).mean()
        is_closed = open3d.io.read_triangle_mesh(str(path)).is_edge_manifold(False)
        print_row(
            name,
            f"{elapsed:.2f}",
            f"{mean_distances[name]:.4g}",
            f"{surface.compute_distances(vertices).mean():.3g}",
            is_closed,
        )
    targets = Targets()
    targets.check_at_least("speedup over Open3D", seconds["Open3D"] / seconds["ipia"], 10)
    targets.check_at_most(
        "distance relative to Open3D", mean_distances["ipia"] / mean_distances["Open3D"], 1.1
    )
    return targets.print_summary()

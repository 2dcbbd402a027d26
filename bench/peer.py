"""Runs one peer library with its defaults, file to file: peer.py NAME CLOUD MESH SIZE

Open3D and PyMeshLab run screened Poisson on all cores, and SIZE is the octree depth. Both use
2^SIZE cells along 1.1 times the longest side, as `ipia --resolution` does. startinpy computes a
2.5D Delaunay triangulation. VDBFusion integrates a TSDF, and SIZE is its voxel size. The last two
read arrays (.npz).
"""

import importlib
import json
import os
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np


def run_open3d(open3d: Any, cloud_path: str, mesh_path: str, depth: float) -> None:
    points = open3d.io.read_point_cloud(cloud_path)
    result, _ = open3d.geometry.TriangleMesh.create_from_point_cloud_poisson(
        points, depth=int(depth)
    )
    open3d.io.write_triangle_mesh(mesh_path, result)


def run_pymeshlab(pymeshlab: Any, cloud_path: str, mesh_path: str, depth: float) -> None:
    mesh_set = pymeshlab.MeshSet()
    mesh_set.load_new_mesh(cloud_path)
    core_count = len(os.sched_getaffinity(0))
    mesh_set.generate_surface_reconstruction_screened_poisson(depth=int(depth), threads=core_count)
    mesh_set.save_current_mesh(mesh_path)


def save_arrays(mesh_path: str, vertices: Any, faces: Any) -> None:
    with Path(mesh_path).open("wb") as file:
        np.savez(file, vertices, faces)


def run_startinpy(startinpy: Any, cloud_path: str, mesh_path: str, _: float) -> None:
    triangulation = startinpy.DT()
    triangulation.insert(np.load(cloud_path)["points"], insertionstrategy="BBox")
    save_arrays(mesh_path, triangulation.points, triangulation.triangles)


def run_vdbfusion(vdbfusion: Any, cloud_path: str, mesh_path: str, voxel_size: float) -> None:
    points, views, sensors = (np.load(cloud_path)[name] for name in ("points", "views", "sensors"))
    volume = vdbfusion.VDBVolume(voxel_size, 3 * voxel_size)
    for view, *sensor in sensors:
        volume.integrate(points[views == view], np.array(sensor))
    save_arrays(mesh_path, *volume.extract_triangle_mesh())


def main() -> None:
    name, cloud_path, mesh_path, size = sys.argv[1:]
    library = importlib.import_module(name.lower())
    start = time.perf_counter()
    globals()[f"run_{name.lower()}"](library, cloud_path, mesh_path, float(size))
    seconds = time.perf_counter() - start
    peak_bytes = 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    print("\n" + json.dumps({"seconds": seconds, "peak_memory_bytes": peak_bytes}))


if __name__ == "__main__":
    main()

"""File-to-file time and memory, against other programs and an earlier build of ipia."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np
import open3d

import ipia
from bench.geometry import prepare_cloud
from bench.report import Targets, print_row, print_table
from bench.runs import PEERS, Run, get_median_run, run_ipia, run_peer
from models.shapes import write_ply

FAST_PEERS = ("startinpy", "VDBFusion")
# Relative to the earlier build. The time limit allows for measurement noise.
MAX_TIME_RATIO, MAX_MEMORY_RATIO = 1.15, 1.05


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", type=Path, nargs="+", help="scans in any format, or meshes")
    parser.add_argument("--earlier", type=Path, help="a baseline build, to detect regressions")
    parser.add_argument("--depth", type=int, help="for all programs; default: automatic")
    parser.add_argument("--peers", nargs="*", choices=PEERS + FAST_PEERS, default=PEERS[:1])
    parser.add_argument("--python", default=sys.executable, help="for VDBFusion: 3.10 or earlier")
    parser.add_argument("--rounds", type=int, default=3, help="each runs a peer once, ipia 3 times")
    parser.add_argument("--backend", default="cpu")


def write_peer_cloud(scan: Path, cloud: Path) -> float:
    """Writes a PLY with the normals that the peers require. Returns the largest extent."""
    loaded = ipia.read(scan)
    points, normals = loaded.points - loaded.points.mean(0), loaded.normals
    if normals is None:
        open3d_cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(points))
        open3d_cloud.estimate_normals()
        open3d_cloud.orient_normals_towards_camera_location([0, 0, np.ptp(points)])
        normals = np.asarray(open3d_cloud.normals, np.float32)
    write_ply(cloud, points, np.asarray(normals, np.float64))
    return float(np.ptp(points, axis=0).max())


def compute_peer_depth(max_extent: float, cell_size: float) -> int:
    """Returns the largest octree depth whose cell is no finer than `cell_size`."""
    return min(int(np.log2(1.1 * max_extent / cell_size)), 11)


def write_arrays(scan: Path, arrays: Path) -> None:
    """The sensors are the rows `view x y z` of the .txt beside the scan, or else the origin."""
    points, trajectory_path = ipia.read(scan).points, scan.with_suffix(".txt")
    views, sensors = np.zeros(len(points)), np.zeros((1, 4))
    if trajectory_path.exists():
        views = open3d.t.io.read_point_cloud(str(scan)).point["view"].numpy().ravel()
        sensors = np.loadtxt(trajectory_path, ndmin=2)
    sensors[:, 1:] -= points.mean(0)
    np.savez(arrays, points=points - points.mean(0), views=views, sensors=sensors)


def measure_programs(arguments: Namespace, scan: Path, temp_directory: Path) -> dict[str, Run]:
    """Interleaves the programs, so that changes in machine load affect all of them equally."""
    cloud, mesh = temp_directory / "peer.ply", temp_directory / "mesh.ply"
    flags = ["--backend", arguments.backend]
    flags += ["--resolution", 2**arguments.depth] if arguments.depth else []
    builds = {"ipia": arguments.ipia}
    builds |= {"earlier ipia": arguments.earlier} if arguments.earlier else {}
    cell_size = run_ipia(arguments.ipia, scan, mesh, *flags).report["cell_size"]
    max_extent = write_peer_cloud(scan, cloud) if set(arguments.peers) & set(PEERS) else cell_size
    arrays = temp_directory / "peer.npz"
    if set(arguments.peers) & set(FAST_PEERS):
        write_arrays(scan, arrays)
    depth = arguments.depth or compute_peer_depth(max_extent, cell_size)
    peers = {f"{peer}, depth {depth}" if peer in PEERS else peer: peer for peer in arguments.peers}
    runs: dict[str, list[Run]] = {name: [] for name in (*builds, *peers)}
    for _ in range(arguments.rounds):
        for name, executable in 3 * list(builds.items()):
            runs[name].append(run_ipia(executable, scan, mesh, *flags))
        for name, peer in peers.items():
            input_path, size = (cloud, depth) if peer in PEERS else (arrays, cell_size)
            python = arguments.python if peer == "VDBFusion" else sys.executable
            runs[name].append(run_peer(peer, input_path, mesh, size, python))
    return {name: get_median_run(program_runs) for name, program_runs in runs.items()}


def compute_stage_fractions(run: Run) -> dict[str, float]:
    phase_seconds = run.report["seconds"]
    stages = {
        "read": phase_seconds["read"],
        **run.report["stage_seconds"],
        "write": phase_seconds["write"],
    }
    stages["start and exit"] = run.seconds - sum(stages.values())
    return {name: seconds / run.seconds for name, seconds in stages.items()}


def run_benchmark(arguments: Namespace, temp_directory: Path) -> bool:
    targets = Targets()
    stage_fractions: dict[str, dict[str, float]] = {}
    print_table("Cloud", "Program", "Seconds", "Peak MiB", "Time over ipia's", "Memory over ipia's")
    for path in arguments.inputs:
        runs = measure_programs(arguments, prepare_cloud(path, temp_directory), temp_directory)
        ipia_run, baseline_run = runs["ipia"], runs.get("earlier ipia")
        for name, program_run in runs.items():
            ratios = (
                f"{program_run.seconds / ipia_run.seconds:.2f}",
                f"{program_run.peak_mebibytes / ipia_run.peak_mebibytes:.2f}",
            )
            print_row(
                path.stem,
                name,
                f"{program_run.seconds:.3f}",
                f"{program_run.peak_mebibytes:.0f}",
                *ratios,
            )
        stage_fractions[path.stem] = compute_stage_fractions(ipia_run)
        if baseline_run:
            description = f"{path.stem}, relative to the earlier build,"
            targets.check_at_most(
                f"{description} time", ipia_run.seconds / baseline_run.seconds, MAX_TIME_RATIO
            )
            targets.check_at_most(
                f"{description} memory",
                ipia_run.peak_mebibytes / baseline_run.peak_mebibytes,
                MAX_MEMORY_RATIO,
            )
    print_table("Stage", *stage_fractions)
    for stage in next(iter(stage_fractions.values())):
        print_row(stage, *(f"{column[stage]:.0%}" for column in stage_fractions.values()))
    return targets.print_summary()

"""GPU times against the CPU and Open3D, with default options. It needs a physical GPU."""

import time
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

import ipia
from bench.report import print_row, print_table
from bench.runs import run_ipia, run_peer
from bench.speed import compute_peer_depth, write_peer_cloud
from bench.tiles import write_torus_clouds

Task = Callable[[], object]


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", type=Path, nargs="*", help="scans in any format")
    parser.add_argument("--rings", type=float, nargs="*", default=(), help="torus point counts")
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--open3d", action="store_true", help="once on each scan, file to file")


def time_interleaved(tasks: list[Task], round_count: int, mesh: Path) -> list[str]:
    """Interleaves the tasks, and returns each median in milliseconds after a warm-up round."""

    def time_task(task: Task) -> float:
        mesh.unlink(missing_ok=True)
        start = time.perf_counter()
        _result = task()  # keeps deallocation out of the measurement
        return 1e3 * (time.perf_counter() - start)

    round_times = [[time_task(task) for task in tasks] for _ in range(round_count + 1)]
    return [f"{median(times[1:]):,.1f}" for times in zip(*round_times, strict=True)]


def time_open3d(scan: Path, cell_size: float, mesh: Path) -> str:
    cloud = mesh.with_name("peer.ply")
    depth = compute_peer_depth(write_peer_cloud(scan, cloud), cell_size)
    return f"{1e3 * run_peer('Open3D', cloud, mesh, depth).seconds:,.0f} at depth {depth}"


def time_commands(arguments: Namespace, scans: list[Path], mesh: Path) -> None:
    print_table("The command, ms", "Points", "CPU", "GPU", "Open3D")
    for scan in scans:
        command = partial(run_ipia, arguments.ipia, scan, mesh, "--backend")
        report = command("cpu").report
        tasks: list[Task] = [partial(command, "cpu"), partial(command, "cuda")]
        times = time_interleaved(tasks, arguments.rounds, mesh)
        has_peer = arguments.open3d and scan in arguments.inputs
        peer_time = time_open3d(scan, report["cell_size"], mesh) if has_peer else ""
        print_row(scan.stem, f"{report['points']:,}", *times, peer_time)


def time_calls(arguments: Namespace, scans: list[Path], mesh: Path) -> None:
    titles = "Files: CPU", "GPU", "Arrays: CPU", "cuSPARSE", "Matrix-free"
    print_table("With a context, ms", *titles, "Device MB: cuSPARSE", "Matrix-free")
    cpu, gpu = ipia.Context("cpu"), ipia.Context("cuda")
    for scan in scans:
        from_files = partial(ipia.reconstruct_files, scan, mesh)
        from_arrays = partial(ipia.reconstruct, ipia.read(scan))
        gpu_tasks = (
            partial(from_arrays, context=gpu),
            partial(from_arrays, context=gpu, operator="matrix-free"),
        )
        tasks: list[Task] = [partial(from_files, context=cpu), partial(from_files, context=gpu)]
        tasks += [partial(from_arrays, context=cpu), *gpu_tasks]
        peak_megabytes = [
            f"{task().report['device']['peak_bytes'] / 1e6:,.0f}" for task in gpu_tasks
        ]
        print_row(scan.stem, *time_interleaved(tasks, arguments.rounds, mesh), *peak_megabytes)


def run_benchmark(arguments: Namespace, temp_directory: Path) -> bool:
    scans = list(arguments.inputs)
    for point_count in arguments.rings:
        scans += [
            temp_directory / f"{kind}-{point_count:.0f}.ply" for kind in ("ring", "bare-ring")
        ]
        write_torus_clouds(int(point_count), *scans[-2:])
    # Time the commands first: CUDA initializes faster while another process holds the GPU.
    time_commands(arguments, scans, temp_directory / "mesh.ply")
    time_calls(arguments, scans, temp_directory / "mesh.ply")
    return True

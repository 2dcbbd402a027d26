"""Times `ipia info` as a whole process, on files in the page cache. The peers' times exclude
Python's startup and imports."""

import time
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from pathlib import Path
from statistics import median

import numpy as np

from bench.report import Targets, print_row, print_table
from bench.runs import time_command
from models import shapes


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("--points", type=int, default=2_000_000)
    parser.add_argument("--scan-points", type=int, default=10_000_000, help="for LAZ and E57")


def write_scans(point_count: int, temp_directory: Path) -> dict[Path, Callable[[Path], object]]:
    """Writes noisy terrain in scan lines, with colors and times. Returns each file's peer
    reader."""
    import laspy
    import pye57

    rng, indices = np.random.default_rng(1), np.arange(point_count)
    x, y = 0.3 * (indices % 3000), 0.4 * (indices // 3000)
    points = np.c_[x, y, 9 * np.sin(x / 50) * np.cos(y / 70)] + rng.normal(
        0, 0.03, (point_count, 3)
    )
    colors = (128 + 10 * points[:, 2:] + rng.integers(0, 9, (point_count, 3))).astype(np.uint16)

    def read_with_laspy(path: Path) -> object:
        return laspy.read(path, laz_backend=laspy.LazBackend.LazrsParallel).xyz

    def read_with_pye57(path: Path) -> object:
        with pye57.E57(str(path)) as file:
            return file.read_scan_raw(0)

    peer_readers: dict[Path, Callable[[Path], object]] = {}
    for point_format in 3, 7:
        las = laspy.create(point_format=point_format)
        las.xyz, las.gps_time, las.intensity = (
            points,
            1e-5 * indices,
            rng.integers(0, 300, point_count),
        )
        las.red, las.green, las.blue = 256 * colors.T
        las.write(temp_directory / f"format-{point_format}.laz")
        peer_readers[temp_directory / f"format-{point_format}.laz"] = read_with_laspy
    names = ["cartesianX", "cartesianY", "cartesianZ", "colorRed", "colorGreen", "colorBlue"]
    with pye57.E57(str(temp_directory / "scan.e57"), mode="w") as file:
        file.write_scan_raw(dict(zip(names, [*points.T, *colors.T], strict=True)))
    return peer_readers | {temp_directory / "scan.e57": read_with_pye57}


def compare_scans(arguments: Namespace, temp_directory: Path, targets: Targets) -> None:
    print_table("File", "MB", "ipia, s", "laspy or pye57, s")
    for path, read_with_peer in write_scans(arguments.scan_points, temp_directory).items():
        ipia_seconds, peer_seconds = [], []
        for _ in range(3):
            ipia_seconds.append(time_command(arguments.ipia.resolve(), "info", path))
            start = time.perf_counter()
            read_with_peer(path)
            peer_seconds.append(time.perf_counter() - start)
        size = f"{path.stat().st_size / 1e6:.0f}"
        print_row(path.name, size, f"{median(ipia_seconds):.2f}", f"{median(peer_seconds):.2f}")
        targets.check_at_least(
            f"{path.name}, speedup over the peer", median(peer_seconds) / median(ipia_seconds), 1
        )


def run_benchmark(arguments: Namespace, temp_directory: Path) -> bool:
    cloud = shapes.torus(arguments.points)
    rows, names = np.hstack(cloud), ["x", "y", "z", "nx", "ny", "nz"]
    header = f"ply\nformat ascii 1.0\nelement vertex {len(rows)}\n"
    header += "".join(f"property float {name}\n" for name in names) + "end_header"
    shapes.write_ply(temp_directory / "binary.ply", *cloud)
    np.savetxt(temp_directory / "ascii.ply", rows, "%.6f", header=header, comments="")
    np.savetxt(
        temp_directory / "six-decimals.csv", rows, "%.6f", ",", header=",".join(names), comments=""
    )
    np.savetxt(temp_directory / "nineteen-digits.xyz", rows, "%.18e")

    targets = Targets()
    print_table("File", "MB", "MB/s")
    for path in sorted(temp_directory.iterdir()):
        megabytes = path.stat().st_size / 1e6
        throughput = megabytes / median(
            time_command(arguments.ipia.resolve(), "info", path) for _ in range(9)
        )
        print_row(path.name, f"{megabytes:.0f}", f"{throughput:,.0f}")
        targets.check_at_least(
            f"{path.name}, MB/s", throughput, 1000 if path.stem == "binary" else 300
        )
    compare_scans(arguments, temp_directory, targets)
    return targets.print_summary()

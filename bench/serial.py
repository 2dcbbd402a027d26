"""Measures the serial fraction directly: ipia is configured for 16 threads, and regions.c runs each
parallel region on one thread and times it. The remaining process time is serial. This works on few
cores, but does not show the effects of memory bandwidth or load imbalance."""

import os
import subprocess
from argparse import ArgumentParser, Namespace
from pathlib import Path
from statistics import median

from bench.geometry import prepare_cloud
from bench.report import Targets, print_row, print_table
from bench.runs import run_ipia


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", type=Path, nargs="+", help="scans in any format, or meshes")
    parser.add_argument("--resolution", type=int, help="default: ipia's automatic choice")


def run_benchmark(arguments: Namespace, temp_directory: Path) -> bool:
    preload_library, parallel_seconds_path = (
        temp_directory / "regions.so",
        temp_directory / "seconds",
    )
    source = Path(__file__).with_name("regions.c")
    subprocess.run(
        ["cc", "-D_GNU_SOURCE", "-O2", "-shared", "-fPIC", source, "-o", preload_library],
        check=True,
    )
    preload_env = {
        **os.environ,
        "LD_PRELOAD": str(preload_library),
        "SHARED_SECONDS": str(parallel_seconds_path),
    }
    targets = Targets()

    def time_run(cloud: Path, *flags: object, env: dict[str, str] | None = None) -> float:
        common_flags = ["--backend", "cpu"]
        common_flags += ["--resolution", arguments.resolution] if arguments.resolution else []
        return run_ipia(
            arguments.ipia, cloud, temp_directory / "mesh.ply", *common_flags, *flags, env=env
        ).seconds

    def measure_serial_fraction(cloud: Path) -> float:
        total_seconds = time_run(cloud, "--threads", 16, env=preload_env)
        return 1 - float(parallel_seconds_path.read_text()) / total_seconds

    core_count = len(os.sched_getaffinity(0))
    print_table("Cloud", "Serial share", f"Speed on {core_count} threads over 1")
    for path in arguments.inputs:
        cloud = prepare_cloud(path, temp_directory)
        serial_fraction = median(measure_serial_fraction(cloud) for _ in range(7))
        speedup = median(time_run(cloud, "--threads", 1) / time_run(cloud) for _ in range(7))
        print_row(path.stem, f"{serial_fraction:.1%}", f"{speedup:.2f}")
        targets.check_at_most(f"{path.stem}, serial fraction in percent", 100 * serial_fraction, 5)
    return targets.print_summary()

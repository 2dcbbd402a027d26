"""Run time under contention from one CPU-bound process, and with two concurrent runs."""

import subprocess
import sys
import time
from argparse import ArgumentParser, Namespace
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from bench.report import Targets, print_row, print_table
from bench.runs import Run, get_median_run, run_ipia

BATCH_SIZE = 8


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", type=Path, nargs="+")
    parser.add_argument("--rounds", type=int, default=3)


def measure_contention(
    arguments: Namespace, cloud: Path, temp_directory: Path
) -> tuple[float, ...]:
    def reconstruct_once(index: int) -> Run:
        return run_ipia(arguments.ipia, cloud, temp_directory / f"{index}.ply", "--backend", "cpu")

    idle_runs: list[Run] = []
    contended_runs: list[Run] = []
    concurrent_seconds = []
    for _ in range(arguments.rounds):
        idle_runs += map(reconstruct_once, range(BATCH_SIZE))
        with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as load_process:
            try:
                contended_runs += map(reconstruct_once, range(BATCH_SIZE))
            finally:
                load_process.kill()
        start = time.perf_counter()
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(reconstruct_once, range(BATCH_SIZE)))
        concurrent_seconds.append((time.perf_counter() - start) / BATCH_SIZE)
    return (
        get_median_run(idle_runs).seconds,
        get_median_run(contended_runs).seconds,
        sorted(concurrent_seconds)[len(concurrent_seconds) // 2],
    )


def run_benchmark(arguments: Namespace, temp_directory: Path) -> bool:
    targets = Targets()
    print_table("Cloud", "Alone, s", "Beside a busy process", "Each, two at a time")
    for cloud in arguments.inputs:
        idle_seconds, contended_seconds, concurrent_seconds = measure_contention(
            arguments, cloud, temp_directory
        )
        print_row(
            cloud.stem,
            f"{idle_seconds:.3f}",
            f"{contended_seconds:.3f}",
            f"{concurrent_seconds:.3f}",
        )
        targets.check_at_most(
            f"{cloud.stem}, slowdown under contention", contended_seconds / idle_seconds, 2.2
        )
    return targets.print_summary()

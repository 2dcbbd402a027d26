"""Timing of ipia and its peers, file to file, each in a separate process."""

import json
import subprocess
import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

PEERS = ("Open3D", "PyMeshLab")


@dataclass
class Run:
    seconds: float
    report: dict[str, Any]

    @property
    def peak_mebibytes(self) -> float:
        return float(self.report["peak_memory_bytes"]) / 2**20


def get_median_run(runs: Iterable[Run]) -> Run:
    ordered = sorted(runs, key=lambda run: run.seconds)
    return ordered[len(ordered) // 2]


def time_command(*command: object, env: dict[str, str] | None = None) -> float:
    start = time.perf_counter()
    subprocess.run(
        [str(argument) for argument in command], check=True, stdout=subprocess.DEVNULL, env=env
    )
    return time.perf_counter() - start


def run_ipia(
    executable: Path,
    cloud: Path,
    mesh: Path,
    *flags: object,
    env: dict[str, str] | None = None,
    launcher: Iterable[object] = (),
) -> Run:
    """Times the whole process."""
    report = mesh.with_suffix(".json")
    for stale_path in mesh, report:
        stale_path.unlink(missing_ok=True)
    command = executable.resolve(), "reconstruct", cloud, "-o", mesh, "--report", report, "-q"
    return Run(time_command(*launcher, *command, *flags, env=env), json.loads(report.read_text()))


def run_peer(name: str, cloud: Path, mesh: Path, size: float, python: str = sys.executable) -> Run:
    """The time excludes Python's startup and imports; the peak memory includes them."""
    mesh.unlink(missing_ok=True)
    command = [python, "-m", "bench.peer", name, str(cloud), str(mesh), str(size)]
    process = subprocess.run(command, capture_output=True, text=True)
    if process.returncode:
        raise RuntimeError(f"{name} failed: {process.stderr[-500:]}")
    report = json.loads(process.stdout.splitlines()[-1])
    return Run(report["seconds"], report)

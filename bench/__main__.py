"""Benchmarks. Run them from the repository's root; docs/development.md says how."""

import argparse
import importlib
import sys
import tempfile
from pathlib import Path

COMMANDS = {
    "speed": "time and memory against Poisson and an earlier build, and time per stage",
    "scaling": "time and memory against the number of points",
    "tiles": "a tiled run against an in-memory run, and on several MPI ranks",
    "simplify": "--max-faces against Open3D's decimation and meshoptimizer",
    "busy": "run time under CPU contention, and with two concurrent runs",
    "reading": "read throughput of binary PLY and text; LAZ and E57 against laspy and pye57",
    "serial": "the serial fraction of a run",
    "gpu": "the CUDA back end against the CPU's: agreement, traffic and each stage's time",
    "backends": "GPU times against the CPU and Open3D, with and without a context",
    "accuracy": "error against Open3D and PyMeshLab, on clean and perturbed clouds",
    "creases": "sharp edges against Open3D, on a synthetic block",
    "sides": "fits the weights of the orientation classifier, and cross-validates them",
    "paper": "the paper's experiments and tables",
}


def main() -> int:
    parser = argparse.ArgumentParser("python -m bench", description=__doc__)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        command.add_argument("--ipia", type=Path, default="build/ipia", help="the ipia executable")
        importlib.import_module(f"bench.{name}").add_arguments(command)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temp_directory:
        benchmark = importlib.import_module(f"bench.{arguments.command}")
        targets_met = benchmark.run_benchmark(arguments, Path(temp_directory))
    return 0 if targets_met else 1


if __name__ == "__main__":
    sys.exit(main())

"""The experiments and tables of Hamza, Lin and Li's paper, through the installed Python package."""

from argparse import ArgumentParser, Namespace
from pathlib import Path


def add_arguments(parser: ArgumentParser) -> None:
    for name in "armadillo", "bunny", "elephant":
        parser.add_argument(f"--{name}", type=Path, help="a mesh; default: a synthetic knot")
    parser.add_argument("--pictures", type=Path, default="paper-pictures", help="output directory")


def run_benchmark(arguments: Namespace, temp_directory: Path) -> bool:
    # Imported here, since no other benchmark needs the package.
    from bench.paper import experiments, models, tables

    shapes = models.load_models(arguments)
    tables.print_tables(shapes)
    experiments.draw_experiments(shapes, arguments.pictures, temp_directory)
    return tables.check_targets(shapes)

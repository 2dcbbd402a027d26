"""Both CUDA operators against the CPU. With `--ipia build/ipia-emulated` it needs no GPU, and gives
the counts but no times."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from bench.geometry import Surface, prepare_cloud
from bench.report import Targets, print_row, print_table
from bench.runs import get_median_run, run_ipia


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=Path, help="a PLY scan, or a mesh")
    parser.add_argument("--cell-size", type=float)


def run_benchmark(arguments: Namespace, temp_directory: Path) -> bool:
    cloud, mesh = prepare_cloud(arguments.input, temp_directory), temp_directory / "mesh.ply"
    size_flags = ("--cell-size", arguments.cell_size) if arguments.cell_size else ()
    flags_by_variant = {"cpu": ("--backend", "cpu", *size_flags)}
    for operator in "sparse", "matrix-free":
        flags_by_variant[operator] = ("--backend", "cuda", "--operator", operator, *size_flags)
    runs = {"cpu": run_ipia(arguments.ipia, cloud, mesh, *flags_by_variant["cpu"])}
    expected, tolerance = Surface.read(mesh), 0.01 * runs["cpu"].report["cell_size"]

    targets = Targets()
    print_table(
        "Operator", "Launches", "Host synchronisations", "MB up", "MB down", "Peak device MB"
    )
    for name in "sparse", "matrix-free":
        runs[name] = run_ipia(arguments.ipia, cloud, mesh, *flags_by_variant[name])
        counts, actual = runs[name].report["device"], Surface.read(mesh)
        sizes = (counts[key] / 1e6 for key in ("bytes_uploaded", "bytes_downloaded", "peak_bytes"))
        print_row(
            name, counts["launches"], counts["synchronisations"], *(f"{mb:.1f}" for mb in sizes)
        )
        matching_fraction = min(
            (a.compute_distances(b.vertices) < tolerance).mean()
            for a, b in ((actual, expected), (expected, actual))
        )
        targets.check_at_least(
            f"{name}, percent of vertices within 0.01 cell, symmetric",
            100 * matching_fraction,
            99.9,
        )

    processor = runs["sparse"].report["processor"]
    if "emulated" not in processor:
        for name, flags in flags_by_variant.items():
            runs[name] = get_median_run(
                run_ipia(arguments.ipia, cloud, mesh, *flags) for _ in range(5)
            )
        print_table(f"Milliseconds ({processor})", *runs)
        for group in "stage_seconds", "seconds":
            for stage in runs["cpu"].report[group]:
                print_row(
                    stage,
                    *(f"{1e3 * timed_run.report[group][stage]:.1f}" for timed_run in runs.values()),
                )
    return targets.print_summary()

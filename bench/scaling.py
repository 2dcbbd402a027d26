"""Time and memory against point count, with the surface cell count proportional to it."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from matplotlib.figure import Figure

from bench.geometry import write_sampled_cloud
from bench.report import Targets, print_row, print_table
from bench.runs import PEERS, Run, get_median_run, run_ipia, run_peer

# Maps a point count to a grid resolution. The peers accept only powers of two.
RESOLUTIONS = {62_500: 128, 250_000: 256, 10**6: 512, 4 * 10**6: 1024, 10**7: 1619, 10**8: 4096}
TILED_RESOLUTIONS = {4 * 10**7: 2591, 10**8: 4096, 3 * 10**8: 7094}
POINTS_PER_FILE = 10**7


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("mesh", type=Path)
    parser.add_argument("--most-points", type=float, default=1e8, help="1e8 needs 6 GB of disk")
    parser.add_argument("--most-tiled-points", type=float, default=3e8, help="3e8 needs 40 GB")
    parser.add_argument("--most-peer-points", type=float, default=4e6)
    parser.add_argument("--plot", type=Path, default="scaling.png")


def get_flags(point_count: int) -> tuple[object, ...]:
    return "--resolution", RESOLUTIONS[point_count], "--backend", "cpu"


def plot_times(times: dict[str, dict[int, float]], path: Path) -> None:
    figure = Figure((7, 4.2), dpi=110, layout="constrained")
    axes = figure.subplots()
    for name, seconds in times.items():
        if seconds:
            axes.loglog(list(seconds), list(seconds.values()), "o-", label=name)
    axes.set(xlabel="Points", ylabel="Seconds, file to file, on the CPU")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path)


def measure_tenfold_ratios(arguments: Namespace, temp_directory: Path) -> tuple[float, float]:
    """Returns the time and memory ratios of 10 million points to 1 million. The runs are
    interleaved, since the machine's speed can drift."""
    counts, mesh = (10**6, 10**7), temp_directory / "mesh.ply"
    clouds = {
        n: write_sampled_cloud(arguments.mesh, n, temp_directory / f"{n}.ply") for n in counts
    }
    rounds = [
        [run_ipia(arguments.ipia, clouds[n], mesh, *get_flags(n)) for n in counts] for _ in range(9)
    ]
    small_run, large_run = (get_median_run(runs) for runs in zip(*rounds, strict=True))
    return (
        large_run.seconds / small_run.seconds,
        large_run.peak_mebibytes / small_run.peak_mebibytes,
    )


def measure_tiled_runs(
    arguments: Namespace, temp_directory: Path, targets: Targets
) -> dict[int, float]:
    """Times tiled runs on scans that are split into many files."""
    runs: dict[int, Run] = {}
    files: list[Path] = []
    print_table(
        "Points", "Cells a side", "Faces", "Tiles", "Peak MiB", "Seconds", "Seconds a million"
    )
    for point_count, resolution in TILED_RESOLUTIONS.items():
        if point_count > arguments.most_tiled_points:
            break
        for offset in range(len(files) * POINTS_PER_FILE, point_count, POINTS_PER_FILE):
            path = temp_directory / f"part-{offset}.ply"
            files.append(write_sampled_cloud(arguments.mesh, POINTS_PER_FILE, path, seed=offset))
        flags = "--resolution", resolution, "--backend", "cpu", "--max-memory", "4G"
        tiled_run = runs[point_count] = run_ipia(
            arguments.ipia, files[0], temp_directory / "mesh.ply", *files[1:], *flags
        )
        sizes = (
            f"{tiled_run.report['faces']:,}",
            tiled_run.report["tiles"],
            f"{tiled_run.peak_mebibytes:,.0f}",
        )
        print_row(
            f"{point_count:,}",
            resolution,
            *sizes,
            f"{tiled_run.seconds:.3g}",
            f"{tiled_run.seconds / point_count * 1e6:.2f}",
        )
    if len(runs) > 1:
        min_count, max_count = min(runs), max(runs)
        growth = runs[max_count].seconds / max_count / (runs[min_count].seconds / min_count)
        targets.check_at_most(
            f"GiB for {max_count:,} points", runs[max_count].peak_mebibytes / 1024, 4
        )
        targets.check_at_most(
            f"time per point, {max_count:,} relative to {min_count:,}", growth, 1.2
        )
    return {point_count: tiled_run.seconds for point_count, tiled_run in runs.items()}


def run_benchmark(arguments: Namespace, temp_directory: Path) -> bool:
    times: dict[str, dict[int, float]] = {name: {} for name in ("ipia", *PEERS)}
    memory, mesh = {}, temp_directory / "mesh.ply"
    print_table("Points", "Cells a side", "Faces", "Peak MiB", *(f"{name}, s" for name in times))
    for point_count, resolution in RESOLUTIONS.items():
        if point_count > arguments.most_points:
            break
        cloud = write_sampled_cloud(arguments.mesh, point_count, temp_directory / "cloud.ply")
        flags = get_flags(point_count)
        repeat_count = 9 if point_count <= 10**7 else 3
        ipia_run = get_median_run(
            run_ipia(arguments.ipia, cloud, mesh, *flags) for _ in range(repeat_count)
        )
        times["ipia"][point_count], memory[point_count] = ipia_run.seconds, ipia_run.peak_mebibytes
        for peer in (
            PEERS
            if point_count <= arguments.most_peer_points and resolution.bit_count() == 1
            else ()
        ):
            times[peer][point_count] = run_peer(
                peer, cloud, mesh, resolution.bit_length() - 1
            ).seconds
        seconds = (
            f"{series[point_count]:.3g}" if point_count in series else ""
            for series in times.values()
        )
        print_row(
            f"{point_count:,}",
            resolution,
            f"{ipia_run.report['faces']:,}",
            f"{ipia_run.peak_mebibytes:,.0f}",
            *seconds,
        )

    (temp_directory / "cloud.ply").unlink(missing_ok=True)
    targets = Targets()
    times["ipia, within 4 GiB"] = measure_tiled_runs(arguments, temp_directory, targets)
    plot_times(times, arguments.plot)
    if 10**7 in memory:
        time_ratio, memory_ratio = measure_tenfold_ratios(arguments, temp_directory)
        targets.check_at_most("time ratio for 10x the points", time_ratio, 12)
        targets.check_at_most("memory ratio for 10x the points", memory_ratio, 12)
    if 10**8 in memory:
        targets.check_at_most("GiB for 100 million points", memory[10**8] / 1024, 16)
    return targets.print_summary()

"""Tables 1 and 2, at the paper's point counts and grids."""

from bench.paper.fits import Fit, fit_model
from bench.paper.models import Model
from bench.report import Targets, print_row, print_table

# Point count, grid resolution, and the maximum error and seconds that the paper reports.
CURVES = {
    "flower": (509, 30, 2.924e-3, 1.88),
    "Coons curve": (780, 30, 1.2524e-3, 2.05),
    "dolphin": (371, 30, 3.2457e-3, 1.67),
    "butterfly": (508, 28, 2.8881e-3, 1.79),
}
SURFACES = {
    "double torus": (766, 30, 1.0574e-3, 3.61),
    "torus": (10_100, 30, 3.0412e-6, 8.22),
    "gyroid": (36_627, 50, 4.8708e-6, 34.26),
    "elephant": (52_100, 50, 9.6839e-4, 44.55),
    "bunny": (35_947, 70, 9.5983e-2, 88.24),
    "fertility": (241_607, 70, 9.5989e-5, 902.35),
    "armadillo": (51_892, 190, 1.9831e-2, 2732.32),
    "Buddha": (80_000, 150, 7.4594e-2, 1835.73),
    "Bu": (70_000, 160, 1.1899e-3, 2028.01),
}

CAVEAT = """The paper gives neither sigma, epsilon nor its models' scale, so its errors cannot be
compared with these. It timed MATLAB on a 3.6 GHz Core i7. Each pair: paper / multilevel."""


def get_median_fit(models: dict[str, Model], name: str, method: str) -> Fit:
    point_count, resolution, _, _ = (CURVES | SURFACES)[name]
    cloud = models[name].sample(point_count)
    fits = (fit_model(models[name], cloud, resolution, method) for _ in range(3))
    return sorted(fits, key=lambda result: result.seconds)[1]


def print_tables(models: dict[str, Model]) -> None:
    print(CAVEAT)
    for paper_table in CURVES, SURFACES:
        print_table(
            "Model",
            "Points",
            "Grid",
            "Paper: s",
            "Paper: error",
            "Seconds",
            r"Largest \|f\|",
            "Largest error, cells",
            "Parts",
        )
        for name, (point_count, resolution, error, seconds) in paper_table.items():
            paper, multilevel = (
                get_median_fit(models, name, method) for method in ("paper", "multilevel")
            )
            print_row(
                f"{name} ({models[name].source})",
                f"{point_count:,}",
                resolution,
                seconds,
                f"{error:.1e}",
                f"{paper.seconds:.3f} / {multilevel.seconds:.3f}",
                f"{paper.max_residual:.1e} / {multilevel.max_residual:.1e}",
                f"{paper.errors.max():.2f} / {multilevel.errors.max():.2f}",
                f"{paper.component_count} / {multilevel.component_count}",
            )


def check_targets(models: dict[str, Model]) -> bool:
    targets = Targets()
    for name, max_error in ("torus", 0.25), ("flower", 0.5):
        result = get_median_fit(models, name, "paper")
        targets.check_at_most(f"{name}, parts", result.component_count, 1)
        targets.check_at_most(f"{name}, largest error in cells", result.errors.max(), max_error)
    targets.check_at_most(
        "armadillo, seconds", get_median_fit(models, "armadillo", "paper").seconds, 1
    )
    return targets.print_summary()

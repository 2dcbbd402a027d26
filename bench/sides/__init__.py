"""Surface orientation: fits the weights of the viewpoint features, and cross-validates them."""

import json
import os
import subprocess
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from scipy.spatial import cKDTree

from bench.geometry import Surface
from bench.report import Targets, print_row, print_table
from bench.sides import scans, shapes
from bench.sides.model import MAX_ERROR, Case, CaseBatch
from bench.sides.scans import Scan

MIN_CONFIDENCE = 0.9  # as in host/pipeline/stages/viewpoints.c
WRONG_KIND_PENALTY = 0.2  # error penalty for a hypothesis of the wrong kind, such as a false "sky"
SINGLE_THREAD_ENV = {**os.environ, "OMP_NUM_THREADS": "1"}
HEADER = """/* Written by `python -m bench sides`: see docs/development.md. */
#ifndef IPIA_HOST_ALGORITHMS_VIEWPOINTS_WEIGHTS_H
#define IPIA_HOST_ALGORITHMS_VIEWPOINTS_WEIGHTS_H

#include "host/algorithms/viewpoints/viewpoints.h"

// clang-format off
static const float feature_weights[FEATURE_COUNT] = {
%s};
// clang-format on

#endif
"""


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "scans", nargs="+", help="PATH[:sky|:origin][:y|:-y], with up last if it is not z"
    )
    parser.add_argument("--edits", type=int, default=30, help="augmentations per scan")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--hold-out", default="", help="comma-separated scans to exclude from every fit"
    )
    parser.add_argument("--write", type=Path, help="the header file to write the weights to")
    parser.add_argument(
        "--meshes", action="store_true", help="ray-cast ipia's meshes instead of fitting"
    )


def augment_scan(scan: Scan, arguments: Namespace) -> Iterator[tuple[Scan, Scan]]:
    for index in range(arguments.edits if scan.kind != "solid" else arguments.edits // 4):
        rng = np.random.default_rng([arguments.seed, len(scan.points), index])
        yield scans.augment(scan, scan.spacing, rng, scan.kind == "solid" and index % 2 == 0)


def augment_synthetic_scans(family: int, arguments: Namespace) -> Iterator[tuple[Scan, Scan]]:
    for index in range(arguments.edits):
        rng = np.random.default_rng([arguments.seed, family, index])
        scan = shapes.generate_scan(family, rng)
        yield scans.augment(scan, scan.spacing, rng, True)


def score_hypotheses(hypotheses_tool: Path, cloud: Path, rays: Scan) -> Case:
    """Scores each hypothesis on the held-out rays. A ray counts for its nearest surfel, weighted by
    the surfel's planarity and the angle of incidence."""
    process = subprocess.run(
        [hypotheses_tool, "features", cloud], capture_output=True, check=True, env=SINGLE_THREAD_ENV
    )
    output = json.loads(process.stdout)
    surfels, hypotheses = np.array(output["discs"]), output["hypotheses"]
    sides = np.array(
        [[1 if side == "+" else -1 for side in hypothesis["sides"]] for hypothesis in hypotheses]
    )
    nearest = cKDTree(surfels[:, :3]).query(rays.points)[1]
    view_directions = scans.get_view_directions(rays)
    cosines = (surfels[nearest, 3:6] * view_directions).sum(1)
    true_sides = (4 * cosines).clip(-1, 1) * (surfels[nearest, 6] + 0.1)
    errors = (sides[:, nearest] * true_sides < 0) @ abs(true_sides) / abs(true_sides).sum()
    for k, hypothesis in enumerate(hypotheses):
        mean_up_cosine = (view_directions @ hypothesis["up"]).mean()
        if rays.kind == "sky":
            errors[k] = 0 if mean_up_cosine > 0.8 else max(errors[k], WRONG_KIND_PENALTY)
        elif rays.kind == "solid" and hypothesis["kind"] != "around":
            errors[k] += WRONG_KIND_PENALTY / 2
        elif hypothesis["kind"] == "sky":
            errors[k] += WRONG_KIND_PENALTY
    agreement = sides * surfels[:, 6] @ sides.T / (surfels[:, 6].sum() + 1e-9)
    features = np.array([list(hypothesis["features"].values()) for hypothesis in hypotheses])
    return Case(
        rays.name,
        list(hypotheses[0]["features"]),
        features,
        errors,
        (agreement > 0.7) | np.eye(len(sides), dtype=bool),
    )


def ray_cast_mesh(executable: Path, cloud: Path, rays: Scan, spacing: float) -> tuple[bool, bool]:
    """Returns whether over 10% of the rays that hit the mesh hit a back face, and whether ipia
    warned."""
    mesh = cloud.with_suffix(".mesh.ply")
    process = subprocess.run(
        [executable, "reconstruct", cloud, "-o", mesh],
        capture_output=True,
        text=True,
        env=SINGLE_THREAD_ENV,
    )
    if process.returncode:
        return True, True
    view_directions = scans.get_view_directions(rays)
    ray_offsets = (
        np.linalg.norm(rays.view_vectors, axis=1)
        if rays.kind in ("sky", "sensors")
        else 2 * spacing
    )
    ranges, normals = Surface.read(mesh).cast_rays(
        rays.points + np.reshape(ray_offsets, (-1, 1)) * view_directions, -view_directions
    )
    is_hit = abs(ranges - ray_offsets) < 6 * spacing
    back_face_count = ((normals * view_directions).sum(1)[is_hit] < 0).sum()
    is_wrong = bool(back_face_count > MAX_ERROR * is_hit.sum() or not is_hit.any())
    return is_wrong, "warning" in process.stderr


def print_results(results: dict[str, list[tuple[bool, bool]]], held_out: list[str]) -> bool:
    def compute_percentages(names: list[str]) -> list[float]:
        wrong, warned = np.array([case for name in names for case in results[name]]).T
        return [100 * float(x.mean()) for x in (wrong, wrong & ~warned, warned & ~wrong)]

    print_table("Scan", "Edits", "Wrong, %", "Wrong in silence, %", "False alarms, %")
    real_scans = [name for name in results if not name.startswith("(")]
    groups = {
        "**All real scans**": real_scans,
        "**Held out**": [name for name in real_scans if name in held_out],
    }
    for title, names in {**{name: [name] for name in results}, **groups}.items():
        if names:
            print_row(
                title,
                sum(len(results[name]) for name in names),
                *(f"{x:.1f}" for x in compute_percentages(names)),
            )
    targets = Targets()
    for description, value, limit in zip(
        ("wrong", "silent", "false alarms"),
        compute_percentages(real_scans),
        (7, 2.5, 12),
        strict=True,
    ):
        targets.check_at_most(f"{description}, %", value, limit)
    return targets.print_summary()


def cross_validate(cases: list[Case], arguments: Namespace) -> dict[str, list[tuple[bool, bool]]]:
    """Leave-one-out cross-validation: each scan is evaluated with weights fitted without it."""
    all_cases = CaseBatch(cases)
    is_training = ~np.isin(all_cases.scans, arguments.hold_out.split(","))
    weights, results = all_cases.fit(is_training), {}
    for name in dict.fromkeys(case.scan for case in cases):
        is_current_scan = all_cases.scans == name
        excess_error, confidence = all_cases.evaluate(
            all_cases.fit(is_training & ~is_current_scan, weights), is_current_scan
        )
        results[name] = list(
            zip(excess_error > MAX_ERROR, confidence < MIN_CONFIDENCE, strict=True)
        )
    lines = "".join(
        f"    [FEATURE_{name}] = {weight:.1f}F,\n"
        for name, weight in zip(cases[0].feature_names, weights, strict=True)
    )
    print(lines)
    if arguments.write:
        arguments.write.write_text(HEADER % lines)
    return results


def run_benchmark(arguments: Namespace, temp_directory: Path) -> bool:
    executable = arguments.ipia.resolve()
    hypotheses_tool = executable.with_name("ipia-hypotheses")
    if not hypotheses_tool.exists():
        build_command = f"cmake --build {executable.parent} --target {hypotheses_tool.name}"
        raise SystemExit(f"{hypotheses_tool} does not exist; run: {build_command}")
    cases: list[Case] = []
    results: dict[str, list[tuple[bool, bool]]] = {}

    def process_source(index: int) -> None:
        family = index - len(arguments.scans)
        augmentations = (
            augment_synthetic_scans(family, arguments)
            if family >= 0
            else augment_scan(scans.load_scan(hypotheses_tool, arguments.scans[index]), arguments)
        )
        for input_scan, rays in augmentations:
            cloud = scans.write_scan(input_scan, temp_directory / f"{index}.ply")
            if arguments.meshes:
                results.setdefault(input_scan.name, []).append(
                    ray_cast_mesh(executable, cloud, rays, input_scan.spacing)
                )
                continue
            try:
                cases.append(score_hypotheses(hypotheses_tool, cloud, rays))
            except subprocess.CalledProcessError as error:
                print(
                    f"Skipped an augmentation of {input_scan.name}: {error.stderr.decode().strip()}"
                )

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(process_source, range(len(arguments.scans) + len(shapes.FAMILIES))))
    cases.sort(key=lambda case: case.scan)
    return print_results(results or cross_validate(cases, arguments), arguments.hold_out.split(","))

"""The installed Python package."""

import gc
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import ipia
from models import shapes

MODELS_DIRECTORY = Path(shapes.__file__).parent
POINTS, NORMALS = shapes.torus(3000)
NON_TERMINATING_OPTIONS = {"method": "paper", "tolerance": 1e-30, "max_iterations": 10**9}


@pytest.mark.parametrize("normals", [NORMALS, None])
def test_reconstructs_torus_from_arrays(normals):
    mesh = ipia.reconstruct(POINTS, normals)
    assert abs(shapes.evaluate_torus(mesh.vertices)).max() < 0.01
    assert len(mesh.faces) == 2 * len(mesh.vertices)
    assert mesh.colors is mesh.normals is mesh.confidence is None
    assert mesh.report["normals_estimated"] == (normals is None)


def test_mesh_is_independent_of_array_layout():
    float32_points = POINTS.astype(np.float32)
    expected = ipia.reconstruct(float32_points.astype(float), NORMALS).vertices
    for points in float32_points, np.asfortranarray(float32_points), float32_points.tolist():
        assert np.array_equal(ipia.reconstruct(points, NORMALS).vertices, expected)


@pytest.mark.parametrize("color", [(51, 102, 255), (0.2, 0.4, 1.0)])
def test_accepts_byte_and_normalized_colors(color):
    mesh = ipia.reconstruct(POINTS, NORMALS, np.tile(color, (len(POINTS), 1)))
    assert abs(mesh.colors - np.array([51, 102, 255])).max() <= 1


def test_options_are_passed_to_library():
    mesh = ipia.reconstruct(
        POINTS,
        NORMALS,
        cell_size=0.1,
        orientation="flip",
        vertex_normals=True,
        confidence=True,
        threads=1,
        backend="cpu",
    )
    assert [mesh.report[key] for key in ("cell_size", "flipped", "threads")] == [0.1, True, 1]
    assert (mesh.normals * shapes.compute_gradient(shapes.evaluate_torus, mesh.vertices)).sum(
        1
    ).max() < -0.9
    assert mesh.confidence.min() > 0.5


def test_arrays_outlive_their_mesh():
    vertices = ipia.reconstruct(POINTS, NORMALS).vertices[:]
    expected = vertices.copy()
    gc.collect()
    ipia.reconstruct(2 * POINTS, NORMALS)
    assert np.array_equal(vertices, expected)


def test_save_writes_edits_and_rejects_invalid_faces(tmp_path):
    cloud = ipia.read(MODELS_DIRECTORY / "knot.ply")
    assert cloud.points.shape == cloud.normals.shape == cloud.colors.shape == (20_000, 3)
    mesh = ipia.reconstruct(cloud)
    mesh.vertices[:] += 1
    mesh.save(tmp_path / "a.ply")
    assert np.allclose(ipia.read(tmp_path / "a.ply").points, mesh.vertices, atol=1e-6)
    mesh.faces[0, 0] = -1
    with pytest.raises(ValueError, match="does not exist"):
        mesh.save(tmp_path / "a.stl")


def test_field_returns_values_gradients_and_mesh():
    field = ipia.fit(POINTS, NORMALS, context=ipia.Context("cpu"))
    values, gradients = field.evaluate((POINTS + 0.01 * NORMALS).reshape(30, 100, 3))
    assert values.shape == (30, 100)
    assert abs(values - 0.01).max() < 0.003
    assert abs(gradients.reshape(-1, 3) - NORMALS).max() < 0.2
    assert np.array_equal(
        field.mesh().faces, ipia.reconstruct(POINTS, NORMALS, backend="cpu").faces
    )


def test_fits_curves_with_constraints(tmp_path):
    cloud = ipia.read(MODELS_DIRECTORY / "flower.txt", dimensions=2)
    constraints = np.column_stack([cloud.points + 0.05 * cloud.normals, np.full(len(cloud), 0.5)])
    curves = ipia.curves(
        cloud, method="paper", resolution=30, offsets="none", constraints=constraints
    )
    (polyline,) = curves.polylines
    assert np.array_equal(polyline[0], polyline[-1])
    assert (
        abs(np.hypot(*polyline.T) - 1 - 0.3 * np.cos(6 * np.arctan2(*polyline.T[::-1]))).max()
        < 0.05
    )
    curves.save(tmp_path / "a.svg")
    assert (tmp_path / "a.svg").read_text().count("<circle") == 509


@pytest.mark.parametrize(
    ("call", "exception_type", "expected_message"),
    [
        (lambda: ipia.reconstruct(POINTS.T), ValueError, "shape"),
        (lambda: ipia.reconstruct(POINTS, NORMALS[1:]), ValueError, "normals must"),
        (lambda: ipia.reconstruct(POINTS, colors=POINTS), ValueError, "colors must"),
        (lambda: ipia.reconstruct(POINTS, cellsize=1), TypeError, "did you mean 'cell_size'"),
        (lambda: ipia.reconstruct(POINTS, surface="shut"), ValueError, "closed"),
        (lambda: ipia.reconstruct(POINTS, resolution=2**32 + 9), ValueError, "range"),
        (lambda: ipia.reconstruct(POINTS, cell_size=-1), ValueError, "cell_size"),
        (lambda: ipia.reconstruct(np.ones((50, 3))), ipia.DataError, "one place"),
        (lambda: ipia.read("missing.ply"), ipia.FileError, "missing.ply"),
        (lambda: ipia.read(MODELS_DIRECTORY / "knot.ply", dimensions=2), ipia.FormatError, "3D"),
        (lambda: ipia.Context("cuda", 99), ipia.DeviceError, "CUDA"),
    ],
)
def test_invalid_calls_raise_specific_exceptions(call, exception_type, expected_message):
    with pytest.raises(exception_type, match=expected_message):
        call()


def test_warnings_are_attributed_to_caller():
    with pytest.warns(ipia.IpiaWarning) as recorded:
        ipia.reconstruct(np.vstack([POINTS, [np.nan] * 3]), tolerance=1e-9, max_iterations=1)
    assert [warning.filename for warning in recorded] == [__file__] * 2
    assert "iteration cap" in str(recorded[1].message)


def test_exception_in_progress_callback_cancels_call():
    with pytest.raises(ZeroDivisionError):
        ipia.reconstruct(
            POINTS,
            NORMALS,
            progress=lambda stage, _: 1 / (stage != "solve"),
            **NON_TERMINATING_OPTIONS,
        )


def test_sigint_cancels_fit_and_gil_is_released():
    solve_started = threading.Event()

    def send_sigint():
        solve_started.wait()
        time.sleep(0.05)
        os.kill(os.getpid(), signal.SIGINT)

    previous_handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=send_sigint).start()
    with pytest.raises(KeyboardInterrupt):
        ipia.fit(
            POINTS,
            NORMALS,
            progress=lambda stage, _: stage == "solve" and solve_started.set(),
            **NON_TERMINATING_OPTIONS,
        )
    signal.signal(signal.SIGINT, previous_handler)
    assert "ipia" not in [thread.name for thread in threading.enumerate()]


def test_threads_may_share_a_context():
    context = ipia.Context()
    with ThreadPoolExecutor(3) as pool:
        meshes = list(pool.map(lambda _: ipia.fit(POINTS, context=context).mesh(), range(6)))
    assert all(np.array_equal(mesh.vertices, meshes[0].vertices) for mesh in meshes)


def count_faces(point_count):
    return len(ipia.reconstruct(*shapes.torus(point_count), resolution=20, backend="cpu").faces)


def test_forked_process_can_reconstruct():
    expected = count_faces(30_000)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(count_faces, [30_000]).get(60) == expected


def test_installed_command_reports_package_version():
    command = Path(sys.executable).with_name("ipia")
    assert (
        subprocess.check_output([command, "--version"], text=True) == f"ipia {ipia.__version__}\n"
    )

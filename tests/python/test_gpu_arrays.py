"""PyTorch, CuPy and JAX arrays on a physical GPU. Skipped without a GPU or those libraries."""

import os

import numpy as np
import pytest

import ipia

os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # JAX would reserve most GPU memory


@pytest.fixture(scope="module")
def context():
    try:
        return ipia.Context("cuda")
    except ipia.DeviceError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="module")
def table():
    """Rows of a position on a sphere of radius 2, and its normal."""
    normals = np.random.default_rng(1).normal(size=(50_000, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return np.c_[2 * normals, normals].astype(np.float32)


for_each_library = pytest.mark.parametrize(
    ("library_name", "upload"),
    [
        ("torch", lambda torch, rows: torch.tensor(rows, device="cuda")),
        ("cupy", lambda cupy, rows: cupy.asarray(rows)),
        ("jax", lambda jax, rows: jax.device_put(rows, jax.devices("gpu")[0])),
    ],
)


@for_each_library
def test_gpu_arrays_avoid_upload_and_give_same_mesh(context, table, library_name, upload):
    gpu_table = upload(pytest.importorskip(library_name), table)
    expected = ipia.reconstruct(table[:, :3], table[:, 3:], context=context)
    mesh = ipia.reconstruct(gpu_table[:, :3], gpu_table[:, 3:], context=context)
    assert np.array_equal(mesh.faces, expected.faces)
    assert np.array_equal(mesh.vertices, expected.vertices)
    assert expected.report["device"]["bytes_uploaded"] > table.nbytes
    assert mesh.report["device"]["bytes_uploaded"] < table.nbytes / 10
    assert float((gpu_table[:, 3:] ** 2).sum()) == pytest.approx(len(table), rel=1e-3)


@for_each_library
def test_meshes_and_queries_return_arrays_on_the_gpu(context, table, library_name, upload):
    module = pytest.importorskip(library_name)
    gpu_table = upload(module, table)
    mesh = ipia.reconstruct(gpu_table[:, :3], gpu_table[:, 3:], keep_on_device=True)
    assert mesh.report["backend"] == "cuda"
    vertices = (module.numpy if library_name == "jax" else module).from_dlpack(
        mesh.tensors.vertices
    )
    assert vertices.__dlpack_device__() == (2, 0)
    assert float((vertices**2).sum(1).mean()) == pytest.approx(4, rel=0.01)

    queries = (2.02 * gpu_table[:, 3:]).reshape(100, -1, 3)
    distances = mesh.distance(queries)
    values, gradients = ipia.fit(gpu_table[:, :3], gpu_table[:, 3:]).evaluate(queries)
    assert {type(result) for result in (distances, values, gradients)} == {type(gpu_table)}
    assert (distances.shape, gradients.shape) == ((100, 500), (100, 500, 3))
    assert float(abs(distances - 0.02).max()) < 0.005
    assert float(abs(values - 0.02).max()) < 0.005
    assert np.allclose(mesh.vertices, vertices.tolist())


def test_sensors_fields_and_crops_stay_on_the_gpu(context, table):
    torch = pytest.importorskip("torch")

    def reconstruct(rows, labels):
        return ipia.reconstruct(
            rows[:, :3],
            sensors=3 * rows[:, :3],
            values={"height": rows[:, 2]},
            labels={"east": labels},
            crop=(-3, -3, 1, 3),
        )

    labels = (table[:, 0] > 0).astype(np.int64)
    expected = reconstruct(table, labels)
    mesh = reconstruct(torch.tensor(table, device="cuda"), torch.tensor(labels, device="cuda"))
    saved_bytes = (
        expected.report["device"]["bytes_uploaded"] - mesh.report["device"]["bytes_uploaded"]
    )
    assert saved_bytes > table.nbytes
    assert mesh.vertices[:, 0].max() == pytest.approx(1)
    assert abs(mesh.values["height"] - mesh.vertices[:, 2]).max() < 0.1
    assert (mesh.labels["east"] == (mesh.vertices[:, 0] > 0)).mean() > 0.99


def test_waits_for_work_queued_on_another_stream(context, table):
    torch = pytest.importorskip("torch")
    gpu_table = torch.tensor(table, device="cuda")
    with torch.cuda.stream(torch.cuda.Stream()):
        torch.cuda._sleep(200_000_000)  # cycles
        gpu_table[:, :3] *= 3
    mesh = ipia.reconstruct(gpu_table[:, :3], gpu_table[:, 3:], context=context)
    assert np.linalg.norm(mesh.vertices, axis=1) == pytest.approx(6, rel=0.01)

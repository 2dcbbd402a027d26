"""Device-resident meshes and the default context, tested on the CPU back end."""

import gc
import pickle
import threading

import numpy as np
import pytest

import ipia
from ipia import _context

NORMALS = np.random.default_rng(0).normal(size=(3000, 3))
NORMALS /= np.linalg.norm(NORMALS, axis=1, keepdims=True)
OPTIONS = {"backend": "cpu", "confidence": True, "resolution": 16}


def test_tensors_hold_the_arrays_and_outlive_the_mesh():
    expected = ipia.reconstruct(NORMALS, NORMALS, **OPTIONS)
    assert expected.tensors is None
    tensors = ipia.reconstruct(NORMALS, NORMALS, keep_on_device=True, **OPTIONS).tensors
    assert tensors.colors is None
    tensors.faces.__dlpack__()  # a capsule that nothing consumes
    arrays = {
        name: np.from_dlpack(getattr(tensors, name)) for name in ("vertices", "faces", "confidence")
    }
    del tensors
    gc.collect()
    ipia.reconstruct(2 * NORMALS, NORMALS, keep_on_device=True, **OPTIONS)
    for name, array in arrays.items():
        assert array.dtype == getattr(expected, name).dtype
        assert np.array_equal(array, getattr(expected, name))


def test_device_mesh_can_be_saved_pickled_and_queried(tmp_path):
    def create_mesh(**options):
        return ipia.reconstruct(NORMALS, NORMALS, **OPTIONS, **options)

    expected = create_mesh()
    expected.save(tmp_path / "host.ply")
    create_mesh(keep_on_device=True).save(tmp_path / "device.ply")
    assert (tmp_path / "host.ply").read_bytes() == (tmp_path / "device.ply").read_bytes()
    restored = pickle.loads(pickle.dumps(create_mesh(keep_on_device=True)))
    assert np.array_equal(restored.faces, expected.faces)
    assert create_mesh(keep_on_device=True).distance([[2, 0, 0]]) == pytest.approx(1, abs=0.01)
    mesh_with_values = create_mesh(keep_on_device=True, values={"height": NORMALS[:, 2]})
    assert np.array_equal(
        np.from_dlpack(mesh_with_values.tensors.values)[:, 0], mesh_with_values.values["height"]
    )


@pytest.fixture
def started_contexts(monkeypatch):
    started = []

    def start_on_cpu(backend, device):
        started.append((backend, device))
        return ipia.Context("cpu")

    monkeypatch.setattr(_context, "_default_contexts", {})
    monkeypatch.setattr(_context, "_start_default_context", start_on_cpu)
    return started


def test_calls_without_context_share_default_context(started_contexts):
    threads = set()
    for _ in range(3):
        ipia.reconstruct(NORMALS, progress=lambda *_: threads.add(threading.current_thread()))
    ipia.fit(NORMALS).mesh()
    ipia.reconstruct(NORMALS, backend="cpu")
    assert started_contexts == [("auto", 0)]
    assert len(threads) == 1


def test_progress_callback_may_call_reconstruct(started_contexts):
    inner_meshes = []

    def reconstruct_once(*_):
        if not inner_meshes:
            inner_meshes.append(ipia.reconstruct(NORMALS, resolution=8))

    ipia.reconstruct(NORMALS, progress=reconstruct_once)
    assert len(inner_meshes[0].faces) > 0

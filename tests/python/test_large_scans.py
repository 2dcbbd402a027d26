"""Tiled file-to-file reconstruction, verified with trimesh's readers."""

import numpy as np
import pytest
import trimesh

import ipia

OFFSET = np.array([500_000, 4_000_000, 0])


@pytest.fixture(scope="module")
def scan_paths(tmp_path_factory):
    """A colored sphere in two files, with more points than fit the minimum memory budget."""
    normals = np.random.default_rng(1).normal(size=(170_000, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    rows = np.c_[normals + OFFSET, normals, np.round(127 + 100 * normals)]
    paths = [tmp_path_factory.mktemp("scan") / "half.csv" for _ in range(2)]
    for path, half in zip(paths, np.array_split(rows, 2), strict=True):
        np.savetxt(path, half, "%.12g", ",", header="x,y,z,nx,ny,nz,red,green,blue", comments="")
    return paths


def test_max_error_reduces_face_count(scan_paths):
    mesh = ipia.reconstruct(ipia.read(scan_paths[0]), resolution=64, max_error=0.01)
    assert len(mesh.faces) < mesh.report["faces_before"] / 4
    assert 0 < mesh.report["largest_deviation"] <= 0.01


def test_all_formats_contain_same_stitched_mesh(scan_paths, tmp_path):
    outputs = [tmp_path / f"ball.{extension}" for extension in ("ply", "obj", "glb", "png")]
    fractions = []
    report = ipia.reconstruct_files(
        scan_paths,
        outputs,
        max_memory="32M",
        vertex_normals=True,
        progress=lambda _, fraction: fractions.append(fraction),
    )
    assert report["tiles"] >= 6
    assert fractions == sorted(fractions)
    assert fractions[-1] == pytest.approx(1)
    assert sorted(tmp_path.iterdir()) == sorted(outputs)
    ply, *others = (trimesh.load_mesh(path, process=False) for path in outputs[:3])
    radial_vectors = ply.vertices - OFFSET
    assert ply.is_watertight
    assert len(ply.faces) == report["faces"]
    assert np.abs(np.linalg.norm(radial_vectors, axis=1) - 1).max() < 1e-3
    assert np.abs(ply.visual.vertex_colors[:, :3] - (127 + 100 * radial_vectors)).max() < 4
    for other in others:
        assert np.abs(other.triangles - ply.triangles).max() < 1e-5


def test_scan_within_budget_matches_in_memory_output(scan_paths, tmp_path):
    report = ipia.reconstruct_files(
        scan_paths[0], tmp_path / "a.ply", resolution=64, max_faces=2000
    )
    ipia.reconstruct(ipia.read(scan_paths[0]), resolution=64, max_faces=2000).save(
        tmp_path / "b.ply"
    )
    assert (report["tiles"], report["faces"]) == (1, pytest.approx(1990, abs=10))
    assert (tmp_path / "a.ply").read_bytes() == (tmp_path / "b.ply").read_bytes()


def test_rejects_invalid_memory_budget(scan_paths, tmp_path):
    with pytest.raises(MemoryError, match="the least is --max-memory 32M"):
        ipia.reconstruct_files(scan_paths, tmp_path / "a.ply", max_memory=10**6)
    with pytest.raises(ValueError, match="such as '512M'"):
        ipia.reconstruct_files(scan_paths, tmp_path / "a.ply", max_memory="lots")

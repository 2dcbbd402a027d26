"""Open3D and trimesh read every output format back with the same geometry."""

import numpy as np
import pytest

import ipia
from models import shapes


def read_with_open3d(path):
    mesh = pytest.importorskip("open3d").io.read_triangle_mesh(str(path))
    return np.asarray(mesh.vertices), np.asarray(mesh.triangles), np.asarray(mesh.vertex_colors)


def read_with_trimesh(path):
    trimesh = pytest.importorskip("trimesh")
    mesh = trimesh.load_mesh(path, process=False)
    if mesh.visual.kind == "texture":  # with a material, the colors are a vertex attribute
        (geometry,) = trimesh.load_scene(path, process=False).geometry.values()
        return mesh.vertices, mesh.faces, geometry.visual.vertex_attributes["color"][:, :3]
    return mesh.vertices, mesh.faces, mesh.visual.vertex_colors[:, :3] / 255


def reconstruct_torus(offset, **options):
    points, normals = shapes.torus(2000)
    return ipia.reconstruct(points + offset, normals, (normals + 1) / 2, resolution=30, **options)


@pytest.mark.parametrize("reader", [read_with_open3d, read_with_trimesh])
@pytest.mark.parametrize("extension", ["ply", "obj", "stl", "glb"])
@pytest.mark.parametrize("has_attributes", [False, True])
def test_round_trip_preserves_triangles_and_colors(tmp_path, reader, extension, has_attributes):
    mesh = reconstruct_torus(np.zeros(3), vertex_normals=has_attributes, confidence=has_attributes)
    mesh.save(tmp_path / f"a.{extension}")
    vertices, faces, colors = reader(tmp_path / f"a.{extension}")
    assert abs(vertices[faces] - mesh.vertices[mesh.faces]).max() < 2e-6
    expected = mesh.colors / 255
    if extension == "glb":  # glTF colors are linear, not sRGB
        expected = np.where(
            expected < 0.04045, expected / 12.92, ((expected + 0.055) / 1.055) ** 2.4
        )
    tolerance = 0.51 if reader is read_with_trimesh else 0.01  # trimesh keeps only eight bits
    if extension != "stl":
        assert 255 * abs(colors[faces] - expected[mesh.faces]).max() < tolerance


@pytest.mark.parametrize(
    ("reader", "extension"),
    [
        (read_with_open3d, "ply"),
        (read_with_trimesh, "ply"),
        (read_with_trimesh, "obj"),
        (read_with_trimesh, "glb"),
    ],
)
def test_round_trip_preserves_georeferenced_coordinates(tmp_path, reader, extension):
    """Open3D itself reads OBJ and GLB as floats."""
    mesh = reconstruct_torus(np.array([665187.5, 5648349.9, 241.7]))
    mesh.save(tmp_path / f"a.{extension}")
    vertices, faces, _ = reader(tmp_path / f"a.{extension}")
    assert abs(vertices[faces] - mesh.vertices[mesh.faces]).max() < 2e-6


@pytest.mark.parametrize("up", ["x", "y", "z", "-x", "-y", "-z"])
def test_glb_maps_up_axis_to_y(tmp_path, up):
    mesh = reconstruct_torus(np.array([665187.5, 5648349.9, 241.7]))
    mesh.save(tmp_path / "a.glb", up=up)
    vertices, _, _ = read_with_trimesh(tmp_path / "a.glb")
    heights = mesh.vertices[:, "xyz".index(up[-1])] * (-1 if up[0] == "-" else 1)
    assert abs(vertices[:, 1] - heights).max() < 2e-6
    radius_errors = np.linalg.norm(vertices, axis=1) - np.linalg.norm(mesh.vertices, axis=1)
    assert abs(radius_errors).max() < 2e-6

"""Meshes as input files: parsing, face sampling, winding and signed distance."""

import pickle

import numpy as np
import pytest
from helpers import MAP_OFFSET
from scipy.spatial.transform import Rotation

import ipia

trimesh = pytest.importorskip("trimesh")


def unweld_vertices(mesh):
    corners = mesh.triangles.reshape(-1, 3)
    return trimesh.Trimesh(corners, np.arange(len(corners)).reshape(-1, 3), process=False)


@pytest.mark.parametrize("file_type", ["obj", "ply", "off", "stl", "stl_ascii"])
@pytest.mark.parametrize("subdivision_count", [0, 4])
def test_reconstructs_unwelded_box(tmp_path, file_type, subdivision_count):
    box = trimesh.creation.box([3, 2, 1])
    for _ in range(subdivision_count):
        box = box.subdivide()
    unweld_vertices(box).export(tmp_path / "box", file_type=file_type)
    report = ipia.reconstruct_files(tmp_path / "box", tmp_path / "out.ply", resolution=48)
    assert (report["surface"], report["parts"]) == ("closed", 1)
    assert report["volume"] == pytest.approx(6, rel=0.01)


def test_face_winding_orients_normals(tmp_path):
    sphere = trimesh.creation.icosphere(4)
    for sign in 1, -1:
        trimesh.Trimesh(sphere.vertices, sphere.faces[:, ::sign]).export(tmp_path / "a.off")
        cloud = ipia.read(tmp_path / "a.off")
        assert (sign * cloud.points * cloud.normals).sum(1).min() > 0.99


def test_random_winding_gives_no_normals(tmp_path):
    sphere = trimesh.creation.icosphere(4)
    faces = np.random.default_rng(0).permuted(sphere.faces, axis=1)
    trimesh.Trimesh(sphere.vertices, faces).export(tmp_path / "a.off")
    assert ipia.read(tmp_path / "a.off").normals is None


def write_obj(path, vertices, faces):
    rows = [f"v {x} {y} {z}" for x, y, z in vertices]
    rows += ["f " + " ".join(str(index + 1) for index in face) for face in faces]
    path.write_text("\n".join(rows) + "\n")
    return path


def create_box(extents, center=(0, 0, 0)):
    return trimesh.creation.box(extents).apply_translation(center)


def read_triangles(path):
    mesh = ipia.read_mesh(path)
    return mesh.vertices[mesh.faces]


def generate_star(corner_count):
    angles = np.linspace(0, 2 * np.pi, corner_count, endpoint=False)
    radii = np.random.default_rng(0).uniform(1, 4, corner_count)
    return np.c_[np.cos(angles), np.sin(angles)] * radii[:, None]


POLYGONS = {
    "dart": [(0, 0), (2, 1), (4, 0), (2, 4)],
    "collinear": [(0, 0), (1, 0), (2, 0), (3, 0), (3, 3), (2, 3), (2, 2), (2, 1), (1, 1), (1, 3),
                  (0, 3), (0, 1)],
    "keyhole": [(0, 0), (4, 0), (4, 4), (0, 4), (0, 0), (1, 1), (1, 3), (3, 3), (3, 1), (1, 1)],
    "star": generate_star(300),
}  # fmt: skip


@pytest.mark.parametrize("name", POLYGONS)
def test_concave_polygon_is_covered_once(tmp_path, name):
    polygon = np.array(POLYGONS[name], float)
    x, y = polygon.T
    expected_area = (x * np.roll(y, -1) - y * np.roll(x, -1)).sum() / 2
    for seed in range(12):
        rotation = Rotation.random(random_state=seed) if seed else Rotation.identity()
        vertices = rotation.apply(np.c_[polygon, 0 * x]) + MAP_OFFSET * (seed % 2)
        path = write_obj(tmp_path / "a.obj", vertices, [np.roll(range(len(x)), seed)])
        a, b, c = read_triangles(path).transpose(1, 0, 2)
        areas = np.cross(b - a, c - a) @ rotation.apply([0, 0, 1]) / 2
        assert (areas.sum(), abs(areas).sum()) == pytest.approx([expected_area] * 2)


@pytest.mark.parametrize(
    "text",
    [
        "v 0 0 0\nv 1 0 0\nv 0 1 0\n\t f 1 2 3",
        "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 \\\n2\\\n 3\n",
        "g a \\\r\nb\r\nv \\\r\n0 0 0\r\nv 1 0 \\ \r\n0\r\nv 0 1 0\r\nf 1 2 3\r\n",
        "# C:\\scans\\\nv 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\n",
    ],
)
def test_reads_indented_and_continued_obj_statements(tmp_path, text):
    (tmp_path / "a.obj").write_bytes(text.encode())
    assert read_triangles(tmp_path / "a.obj").tolist() == [[[0, 0, 0], [1, 0, 0], [0, 1, 0]]]


@pytest.mark.parametrize("encoding", ["ascii", "binary_little_endian"])
def test_ply_vertex_indices_follow_other_face_properties(tmp_path, encoding):
    header = (
        f"ply\nformat {encoding} 1.0\nelement vertex 3\nproperty uchar x\nproperty uchar y\n"
        "property uchar z\nelement face 1\nproperty uchar flags\n"
        "property list uchar uchar neighbors\nproperty list uchar uchar vertex_index\n"
        "property uchar red\nend_header\n"
    )
    rows = [[0, 0, 0], [1, 0, 0], [0, 1, 0], [7, 3, 0, 0, 0, 3, 1, 2, 0, 9]]
    text = "".join(" ".join(map(str, row)) + "\n" for row in rows).encode()
    body = text if encoding == "ascii" else b"".join(map(bytes, rows))
    (tmp_path / "a.ply").write_bytes(header.encode() + body)
    assert ipia.read_mesh(tmp_path / "a.ply").faces.tolist() == [[1, 2, 0]]


@pytest.mark.parametrize("trailer", [b"\r\n", bytes(50), b" " * 100, bytes(4096), b"endsolid box"])
@pytest.mark.parametrize("file_type", ["stl", "stl_ascii"])
def test_stl_trailer_is_ignored(tmp_path, file_type, trailer):
    box = create_box([3, 2, 1])
    box.export(tmp_path / "a", file_type=file_type)
    (tmp_path / "a").write_bytes((tmp_path / "a").read_bytes() + trailer)
    assert np.array_equal(read_triangles(tmp_path / "a"), box.triangles)


@pytest.mark.parametrize("declared_count", [0, 5])
def test_stl_facets_beyond_the_declared_count_are_read(tmp_path, declared_count):
    data = bytearray(create_box([3, 2, 1]).export(file_type="stl"))
    data[80] = declared_count
    (tmp_path / "a.stl").write_bytes(data)
    assert len(read_triangles(tmp_path / "a.stl")) == 12


def test_read_matches_reconstruct_files(tmp_path):
    (tmp_path / "scans").mkdir()
    create_box([3, 2, 1]).export(tmp_path / "scans/a.stl")
    unweld_vertices(create_box([1, 1, 1], [4, 0, 0])).export(tmp_path / "scans/b.off")
    ipia.reconstruct_files(tmp_path / "scans", tmp_path / "out.ply", resolution=32)
    mesh = ipia.reconstruct(ipia.read(tmp_path / "scans"), resolution=32)
    assert mesh.report["volume"] == pytest.approx(7, rel=0.03)
    assert np.allclose(ipia.read_mesh(tmp_path / "out.ply").vertices, mesh.vertices, atol=1e-6)


@pytest.mark.parametrize("side", [0.3, 0.6])
def test_long_faces_of_a_fine_mesh_are_sampled(tmp_path, side):
    sphere = trimesh.creation.icosphere(5)
    (sphere + create_box([side] * 3, [2, 0, 0])).export(tmp_path / "a.ply")
    cloud = ipia.read(tmp_path / "a.ply")
    assert np.allclose(cloud.points[: len(sphere.vertices)], sphere.vertices, atol=1e-6)
    offsets = cloud.points[len(sphere.vertices) + 8 :] - [2, 0, 0]
    assert len(offsets) / (6 * side**2) == pytest.approx(
        len(sphere.vertices) / sphere.area, rel=0.02
    )
    assert (offsets * cloud.normals[-len(offsets) :]).sum(1) == pytest.approx(side / 2, abs=1e-5)


def test_face_samples_inherit_vertex_fields(tmp_path):
    box = create_box([3, 2, 1])
    box.vertex_attributes["heat"] = box.vertices[:, 0].astype("f4")
    box.vertex_attributes["kind"] = np.where(box.vertices[:, 0] > 0, 9, 2).astype("i4")
    box.export(tmp_path / "a.ply")
    cloud = ipia.read(tmp_path / "a.ply", carry=["heat"], carry_labels=["kind"])
    mesh = ipia.reconstruct(cloud, resolution=32)
    x = mesh.vertices[:, 0]
    assert mesh.report["volume"] == pytest.approx(6, rel=0.02)
    assert abs(mesh.values["heat"] - x).max() < 0.05
    assert (mesh.labels["kind"] == np.where(x > 0, 9, 2))[abs(x) > 0.6].all()


def flip_faces(mesh, fraction):
    is_flipped = np.random.default_rng(0).random((len(mesh.faces), 1)) < fraction
    faces = np.where(is_flipped, mesh.faces[:, ::-1], mesh.faces)
    return trimesh.Trimesh(mesh.vertices, faces, process=False)


def test_mixed_winding_gives_outward_normals(tmp_path):
    flip_faces(create_box([3, 2, 1]).subdivide().subdivide(), 0.5).export(tmp_path / "a.stl")
    cloud = ipia.read(tmp_path / "a.stl")
    assert ((cloud.points * cloud.normals).sum(1) > 0).all()


# Each box is its extents, its center, the fraction of its faces that are flipped, and whether it
# adds solid or removes it.
ASSEMBLIES = {
    "mixed winding": [([4, 4, 2], [0, 0, 0], 0.7, True)],
    "overlapping": [([4, 4, 2], [0, 0, 0], 0, True), ([1, 2, 3], [1, 0, 1], 0, True)],
    "overlapping, mixed": [([4, 4, 2], [0, 0, 0], 0.5, True), ([1, 2, 3], [1, 0, 1], 0.5, True)],
    "mirrored part": [([4, 4, 2], [0, 0, 0], 0, True), ([1, 2, 3], [1, 0, 1], 1, True)],
    "shared face": [([2, 2, 2], [-1, 0, 0], 0, True), ([2, 2, 2], [1, 0, 0], 0, True)],
    "shared edge": [([2, 2, 2], [-1, -1, 0], 0.5, True), ([2, 2, 2], [1, 1, 0], 0.5, True)],
    "cavity": [([4, 4, 4], [0, 0, 0], 0, True), ([2, 2, 2], [0, 0, 0], 1, False)],
    "cavity, mixed": [([4, 4, 4], [0, 0, 0], 0.5, True), ([2, 2, 2], [0, 0, 0], 0.5, False)],
    "furnished room": [([4, 4, 4], [0, 0, 0], 1, False), ([1, 1, 2], [0, 0, -1.25], 0, True)],
}


@pytest.mark.parametrize("name", ASSEMBLIES)
@pytest.mark.parametrize("file_type", ["obj", "stl"])
def test_distance_is_negative_inside_the_solid(tmp_path, name, file_type):
    boxes = ASSEMBLIES[name]
    parts = [flip_faces(create_box(*box[:2]).subdivide(), box[2]) for box in boxes]
    trimesh.util.concatenate(parts).export(tmp_path / f"a.{file_type}")
    # Rays from the lattice pass through edges and vertices.
    lattice = np.mgrid[-3:3:0.5, -3:3:0.5, -3.1:3:0.5].reshape(3, -1).T
    points = np.vstack([np.random.default_rng(0).uniform(-3, 3, (3000, 3)), lattice])
    is_solid = np.full(len(points), not boxes[0][3])
    for extents, center, _, adds_solid in boxes:
        is_solid[(2 * abs(points - center) <= extents).all(1)] = adds_solid
    mesh = ipia.read_mesh(tmp_path / f"a.{file_type}")
    distances = mesh.distance(points)
    assert ((distances < 0) == is_solid)[abs(distances) > 1e-5].all()
    assert np.array_equal(pickle.loads(pickle.dumps(mesh)).distance(points), distances)


def test_open_surface_uses_majority_winding(tmp_path):
    sphere = trimesh.creation.icosphere(3)
    dome = trimesh.Trimesh(sphere.vertices, sphere.faces[sphere.triangles_center[:, 2] > 0])
    flip_faces(dome, 0.2).export(tmp_path / "a.stl")
    centers = dome.triangles_center
    assert (ipia.read_mesh(tmp_path / "a.stl").distance(1.1 * centers) > 0).all()
    flip_faces(dome, 0.5).export(tmp_path / "a.stl")
    with pytest.raises(ValueError, match="inconsistent winding"):
        ipia.read_mesh(tmp_path / "a.stl").distance(centers)

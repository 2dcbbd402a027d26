"""Shared test helpers: synthetic terrain, binary PLY vertex tables and mesh measurements."""

import numpy as np

MAP_OFFSET = np.array([500_000.0, 4_000_000.0, 100.0])
PLY_TYPES = {"double": "<f8", "float": "<f4", "int": "<i4", "uchar": "u1"}


def generate_terrain(
    count, height=lambda x, y: 2 * np.sin(x / 15) * np.cos(y / 20), noise=0.01, seed=0
):
    """Samples the height field `height` over the square [0, 100] x [0, 100]."""
    rng = np.random.default_rng(seed)
    x, y = 100 * rng.random((2, count))
    return np.c_[x, y, height(x, y) + rng.normal(0, noise, count)]


def write_ply_points(path, points, **fields):
    names = ["x", "y", "z", *fields]
    header = f"ply\nformat binary_little_endian 1.0\nelement vertex {len(points)}\n"
    header += "".join(f"property double {name}\n" for name in names) + "end_header\n"
    path.write_bytes(header.encode() + np.column_stack([points, *fields.values()]).tobytes())
    return path


def read_ply_vertices(path):
    """Returns the vertices of a binary PLY as a structured array."""
    header, body = path.read_bytes().split(b"end_header\n", 1)
    element_line, *property_lines = header.decode().split("element ")[1].splitlines()
    dtype = [(name, PLY_TYPES[ply_type]) for _, ply_type, name in map(str.split, property_lines)]
    return np.frombuffer(body, dtype, int(element_line.split()[1]))


def compute_projected_area(mesh):
    a, b, c = mesh.vertices[mesh.faces].transpose(1, 0, 2)
    return np.cross(b - a, c - a)[:, 2].sum() / 2


def find_boundary_edges(mesh):
    """Returns the edges that have one incident face. Asserts that none has more than two."""
    edges = np.sort(mesh.faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1).astype(np.int64)
    keys, face_counts = np.unique(edges[:, 0] << 32 | edges[:, 1], return_counts=True)
    assert face_counts.max() == 2
    return np.c_[keys >> 32, keys & 0xFFFFFFFF][face_counts == 1]

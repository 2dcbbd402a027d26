"""PoissonRecon and Open3D compatibility, DLPack input, pickling and textures."""

import copy
import gzip
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import ipia
from ipia._dlpack import GpuArray
from ipia._library import library
from models import shapes

POISSON_EXECUTABLE = Path(sys.executable).parent / "ipia-poisson"
POINTS, NORMALS = shapes.torus(20_000)


def run_poisson(directory, flags, points=POINTS, normals=NORMALS):
    shapes.write_ply(directory / "in.ply", points, normals)
    command = [POISSON_EXECUTABLE, "--IN", "in.ply", "--out", "out.ply", *flags.split()]
    return subprocess.run(command, cwd=directory, capture_output=True, text=True)


def read_ascii_vertices(path):
    header, body = path.read_text().split("end_header\n")
    count = int(header.split("element vertex ")[1].split()[0])
    return header, np.loadtxt(body.splitlines()[:count])


def test_opendronemap_flags_do_not_exceed_data_resolution(tmp_path):
    flags = "--depth 11 --pointWeight 4.0 --samplesPerNode 1.0 --threads 2 --bType 2 --linearFit"
    assert run_poisson(tmp_path, flags).returncode == 0
    vertices = ipia.read(tmp_path / "out.ply").points
    assert abs(shapes.evaluate_torus(vertices)).max() < 0.01
    assert len(vertices) == len(ipia.reconstruct(POINTS, NORMALS).vertices)


def test_depth_flag_limits_resolution(tmp_path):
    assert run_poisson(tmp_path, "--depth 4").returncode == 0
    assert 100 < len(ipia.read_mesh(tmp_path / "out.ply").vertices) < 1000


def test_density_drops_one_depth_at_quarter_point_count(tmp_path):
    medians = []
    for point_count in 20_000, 5000:
        run_poisson(tmp_path, "--depth 10 --density --ASCII --normals", *shapes.torus(point_count))
        header, rows = read_ascii_vertices(tmp_path / "out.ply")
        assert "property float nx" in header
        assert "property float value\nelement face" in header
        medians.append(np.median(rows[:, -1]))
    assert medians[0] - medians[1] == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("flags", ["--confidence 1", "--envelope hull.ply", "--polygonMesh"])
def test_rejects_unsupported_poisson_flags(tmp_path, flags):
    process = run_poisson(tmp_path, flags)
    assert process.returncode == 2
    assert flags.split()[0] in process.stderr
    assert not (tmp_path / "out.ply").exists()


def test_density_trimming_removes_sparse_regions():
    open3d = pytest.importorskip("open3d")
    is_kept = (POINTS[:, 0] < 0) | (np.random.default_rng(0).random(len(POINTS)) < 0.15)
    cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(POINTS[is_kept]))
    cloud.normals = open3d.utility.Vector3dVector(NORMALS[is_kept])
    mesh, densities = ipia.open3d.create_from_point_cloud_poisson(cloud, depth=8)
    assert mesh.is_edge_manifold(allow_boundary_edges=False)
    is_trimmed = densities < np.quantile(densities, 0.1)
    assert (np.asarray(mesh.vertices)[is_trimmed, 0] > 0).mean() > 0.98
    mesh.remove_vertices_by_mask(is_trimmed)
    assert len(mesh.vertices) == (~is_trimmed).sum()


def test_accepts_recent_poisson_flags_and_bnpts(tmp_path):
    np.c_[POINTS, NORMALS].astype("<f4").tofile(tmp_path / "in.bnpts")
    flags = "--confidence --noErode --lowDepthCutOff 0 --alignDir 2 --kernelDepth 6 --in in.bnpts"
    process = run_poisson(tmp_path, flags, POINTS + 9)
    assert process.returncode == 0
    assert "--confidence has no effect" in process.stderr
    assert abs(shapes.evaluate_torus(ipia.read(tmp_path / "out.ply").points)).max() < 0.01


def test_accepts_recent_open3d_keywords_and_tensor_cloud():
    open3d = pytest.importorskip("open3d")
    cloud = open3d.t.geometry.PointCloud(open3d.core.Tensor(POINTS))
    cloud.point.normals = open3d.core.Tensor(NORMALS)
    mesh, densities = ipia.open3d.create_from_point_cloud_poisson(
        cloud, full_depth=4, samples_per_node=2.0, point_weight=4.0
    )
    assert len(densities) == len(mesh.vertices)
    assert abs(shapes.evaluate_torus(np.asarray(mesh.vertices))).max() < 0.01
    with pytest.raises(TypeError, match="point cloud"):
        ipia.open3d.create_from_point_cloud_poisson(POINTS)


def test_density_trimming_leaves_no_more_components_than_open3d():
    open3d = pytest.importorskip("open3d")
    cloud = open3d.io.read_point_cloud(str(Path(__file__).parents[2] / "models/knot.ply"))
    component_counts = []
    for implementation in ipia.open3d, open3d.geometry.TriangleMesh:
        mesh, densities = implementation.create_from_point_cloud_poisson(cloud, depth=8)
        mesh.remove_vertices_by_mask(densities < np.quantile(densities, 0.1))
        component_counts.append(len(mesh.cluster_connected_triangles()[1]))
    assert component_counts[0] <= component_counts[1]


def test_density_matches_point_spacing():
    """At the expected depth, an octree node's width is two thirds of the point spacing."""
    point_count = 30_000
    sphere = shapes.normalize(np.random.default_rng(0).normal(size=(point_count, 3)))
    densities = ipia.reconstruct(sphere, sphere, density=True).confidence
    expected = np.log2(1.1 * 2 / (2 / 3 * np.sqrt(4 * np.pi / point_count)))
    assert abs(np.median(densities) - expected) < 0.1
    assert densities.std() < 0.1


DEVICE_ERROR = 7  # IPIA_ERROR_DEVICE


class HostTensor:
    """Exposes its data only through DLPack."""

    def __init__(self, array):
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__


class CudaTensor:
    """Reports that its memory is on CUDA device 1."""

    def __init__(self, array):
        self.cpu = lambda: HostTensor(array)
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, lambda: (2, 1)


@pytest.mark.filterwarnings("ignore:copying the arrays to the host")
@pytest.mark.parametrize("tensor_type", [HostTensor, CudaTensor])
def test_dlpack_arrays_give_the_same_mesh(tensor_type, monkeypatch):
    monkeypatch.setattr(library, "ipia_cloud_create_cuda_carrying", lambda *_: DEVICE_ERROR)
    colors = np.random.default_rng(0).integers(0, 256, POINTS.shape, np.uint8)
    expected = ipia.reconstruct(POINTS, NORMALS, colors)
    mesh = ipia.reconstruct(tensor_type(POINTS), tensor_type(NORMALS), tensor_type(colors))
    assert np.array_equal(mesh.vertices, expected.vertices)
    assert np.array_equal(mesh.colors, expected.colors)


def test_cuda_arrays_are_passed_without_copying(monkeypatch):
    """The mock records its arguments and fails. The C tests cover the call on the emulated GPU."""
    table = np.c_[POINTS, NORMALS].astype(np.float32)
    colors = np.zeros((3, len(table)), np.uint8).T
    calls = []

    def record_call(*arguments):
        arrays = [GpuArray.from_address(address) for address in arguments[:3]]
        calls.append(
            [(a.data, *a.strides, a.type) for a in arrays]
            + [arguments[5], arguments[6]._obj.device]
        )
        return DEVICE_ERROR

    monkeypatch.setattr(library, "ipia_cloud_create_cuda_carrying", record_call)
    with pytest.warns(Warning, match="copying the arrays to the host"):
        cloud = ipia.Cloud(*map(CudaTensor, (table[:, :3], table[:, 3:], colors)))
    base_address, point_count = table.ctypes.data, len(table)
    assert calls == [
        [
            (base_address, 6, 1, 0),
            (base_address + 12, 6, 1, 0),
            (colors.ctypes.data, 1, point_count, 2),
            point_count,
            1,
        ]
    ]
    assert np.array_equal(cloud.points, table[:, :3])


def raise_buffer_error(*_, **__):
    raise BufferError("cannot export this array")


class NonCurrentDeviceTensor(CudaTensor):
    """Mimics a PyTorch tensor on cuda:1 while device 0 is current."""

    def __init__(self, array):
        super().__init__(array)
        self.__dlpack__ = raise_buffer_error


class ShardedTensor:
    """Mimics a JAX array that is sharded over several devices."""

    __dlpack__ = __dlpack_device__ = raise_buffer_error

    def __init__(self, array):
        self.__array__ = lambda: array


class UnsupportedDtypeTensor(HostTensor):
    """Mimics a PyTorch bfloat16 tensor."""

    def __init__(self, array):
        super().__init__(array)
        self.__dlpack__, self.__array__, self.float = (
            raise_buffer_error,
            raise_buffer_error,
            lambda: HostTensor(array),
        )


class RequiresGradTensor(HostTensor):
    def __init__(self, array):
        super().__init__(array)
        self.__dlpack__, self.__array__, self.detach = (
            raise_buffer_error,
            raise_buffer_error,
            lambda: HostTensor(array),
        )


class NonCudaGpuTensor:
    """Mimics an array on a ROCm device, which exports only a requested host copy."""

    def __init__(self, array):
        self.__dlpack_device__ = lambda: (10, 0)
        self.__dlpack__ = lambda dl_device=None, **_: (
            array.__dlpack__() if dl_device == (1, 0) else raise_buffer_error()
        )


@pytest.mark.parametrize(
    "tensor_type",
    [
        NonCurrentDeviceTensor,
        ShardedTensor,
        UnsupportedDtypeTensor,
        RequiresGradTensor,
        NonCudaGpuTensor,
    ],
)
def test_non_exportable_array_is_copied(tensor_type, monkeypatch):
    original_from_dlpack = np.from_dlpack
    monkeypatch.setattr(
        np, "from_dlpack", lambda array: original_from_dlpack(array)
    )  # as before NumPy 2.1
    cloud = ipia.Cloud(tensor_type(POINTS), tensor_type(NORMALS))
    assert np.array_equal(cloud.points, POINTS)
    field = ipia.fit(cloud, resolution=16)
    assert np.array_equal(field.evaluate(tensor_type(POINTS))[0], field.evaluate(POINTS)[0])


def create_small_textured_mesh():
    options = {"vertex_normals": True, "confidence": True, "max_faces": 40, "texture": 128}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "so few faces")  # its shape does not matter here
        return ipia.reconstruct(POINTS, NORMALS, np.tile([255, 0, 9], (len(POINTS), 1)), **options)


@pytest.mark.parametrize("clone", [lambda mesh: pickle.loads(pickle.dumps(mesh)), copy.deepcopy])
def test_cloned_mesh_saves_identical_files(tmp_path, clone):
    mesh = create_small_textured_mesh()
    mesh.vertices[0] += 0.01
    cloned_mesh = clone(mesh)
    assert cloned_mesh.report == mesh.report
    for name in "a.ply", "a.glb", "a.obj", "a.png":
        mesh.save(tmp_path / name)
        saved = (tmp_path / name).read_bytes()
        cloned_mesh.save(tmp_path / name)
        assert (tmp_path / name).read_bytes() == saved


def test_loads_version_1_pickle(tmp_path):
    pickled = gzip.decompress((Path(__file__).parent / "data/mesh-1.pickle.gz").read_bytes())
    mesh = pickle.loads(pickled)
    assert len(mesh.faces) == mesh.report["faces"] == 40
    assert abs(shapes.evaluate_torus(mesh.vertices)).max() < 0.3
    assert (mesh.colors == [255, 0, 9]).all()
    assert np.allclose(np.linalg.norm(mesh.normals, axis=1), 1, atol=1e-3)
    mesh.save(tmp_path / "a.obj")
    assert (tmp_path / "a.texture.png").exists()


def test_rejects_corrupt_pickle():
    packed = create_small_textured_mesh().__getstate__()["_packed"]
    faces_offset = 72 + 24 * int.from_bytes(packed[16:20], "little")
    for corrupt in (
        packed[:-1],
        packed[:9],
        packed[:faces_offset] + b"\xff" * 4 + packed[faces_offset + 4 :],
    ):
        with pytest.raises(ipia.FormatError):
            ipia.Mesh.__new__(ipia.Mesh).__setstate__({"_packed": corrupt})


def test_rejects_infeasible_texture_before_fit(tmp_path):
    stages = set()
    with pytest.raises(ipia.DataError, match="colours"):
        ipia.reconstruct(POINTS, NORMALS, texture=256, progress=lambda name, _: stages.add(name))
    np.savetxt(tmp_path / "a.xyz", np.c_[POINTS, NORMALS, np.tile([255, 0, 9], (len(POINTS), 1))])
    paths = tmp_path / "a.xyz", tmp_path / "a.glb"
    with pytest.raises(MemoryError, match=r"texture of 4096 .* larger --max-memory"):
        ipia.reconstruct_files(
            *paths, texture=4096, max_memory=64 << 20, progress=lambda name, _: stages.add(name)
        )
    assert stages <= {"read"}
    assert ipia.reconstruct_files(*paths, texture=512, max_faces=999, max_memory=128 << 20)


def test_per_point_sensors_determine_orientation():
    mesh = ipia.reconstruct(POINTS, sensors=POINTS - 0.1 * NORMALS, vertex_normals=True)
    outward = shapes.compute_gradient(shapes.evaluate_torus, mesh.vertices)
    assert (mesh.normals * outward).sum(1).max() < 0


@pytest.mark.parametrize("name", ["a.glb", "a.obj"])
def test_texture_preserves_colors_lost_by_simplification(tmp_path, name):
    trimesh = pytest.importorskip("trimesh")
    pytest.importorskip("PIL")

    def compute_color(position):
        return 128 + 120 * np.sin(12 * position)

    mesh = ipia.reconstruct(POINTS, NORMALS, compute_color(POINTS), max_faces=400, texture=256)
    mesh.save(tmp_path / name)
    (loaded,) = trimesh.load_scene(tmp_path / name, process=False).geometry.values()
    image = (
        getattr(loaded.visual.material, "baseColorTexture", None) or loaded.visual.material.image
    )
    assert image.size == (256, 256)
    centroids = mesh.vertices[mesh.faces].mean(1)
    texture_colors = trimesh.visual.uv_to_color(loaded.visual.uv[loaded.faces].mean(1), image)[
        :, :3
    ]
    order = [
        np.argmin(np.linalg.norm(centroids - position, axis=1))
        for position in loaded.triangles_center
    ]
    expected_colors = compute_color(shapes.project_to_zero_level(shapes.evaluate_torus, centroids))[
        order
    ]
    interpolated_colors = mesh.colors[mesh.faces].mean(1)[order]
    assert abs(texture_colors - expected_colors).mean() < min(
        abs(interpolated_colors - expected_colors).mean() / 3, 15
    )

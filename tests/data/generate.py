"""Write one small cloud in every input format: python tests/data/generate.py

A file has normals or colors if its name contains that word. The reader tests use the same
formulas, and the files also seed the fuzzers.
"""

import io
import struct
import tempfile
from pathlib import Path

import numpy as np

POINT_COUNT = 12
POINTS = [(7 * i % 12 - 4, i * i % 7, 5 * i % 11 - 2) for i in range(POINT_COUNT)]
NORMALS = [(0.6, 0, -0.8) if i % 2 else (0, -1, 0) for i in range(POINT_COUNT)]
COLORS = [(20 * i, 255 - i, 7) for i in range(POINT_COUNT)]
PACKED_COLORS = [(r << 16 | g << 8 | b,) for r, g, b in COLORS]
NORMALIZED_COLORS = [tuple(round(c / 255, 6) for c in color) for color in COLORS]


def repeat_row(*values):
    return [values] * POINT_COUNT


def join_columns(*columns):
    return [sum(parts, ()) for parts in zip(*columns, strict=True)]


def encode_text(*columns, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in join_columns(*columns)).encode()


def encode_binary(layout, *columns):
    return b"".join(struct.pack(layout, *row) for row in join_columns(*columns))


def encode_ply_header(encoding, properties, preceding_elements="", following_elements=""):
    lines = "".join(f"property {p}\n" for p in properties)
    body = f"{preceding_elements}element vertex {POINT_COUNT}\n{lines}{following_elements}"
    return f"ply\nformat {encoding} 1.0\ncomment a test\nstray line\n{body}end_header\n".encode()


def declare_properties(ply_type, names):
    return [f"{ply_type} {name}" for name in names.split()]


def generate_ply_files():
    xyz, normal = declare_properties("float", "x y z"), declare_properties("float", "nx ny nz")
    color = declare_properties("uchar", "red green blue")
    faces = "element face 1\nproperty list uchar int vertex_indices\n"
    little_endian, all_columns = "binary_little_endian", (POINTS, NORMALS, COLORS)
    yield (
        "ascii-normals-colors",
        encode_ply_header("ascii", xyz + normal + color) + encode_text(*all_columns),
    )
    with_lists = encode_ply_header(
        "ascii", ["list uchar int seen", *xyz], following_elements=faces
    ) + encode_text(repeat_row(2, 8, 9), POINTS)
    yield "ascii-crlf-lists", (with_lists + b"3 0 1 2\n").replace(b"\n", b"\r\n")
    yield (
        "little-normals-colors",
        encode_ply_header(little_endian, xyz + normal + color)
        + encode_binary("<6f3B", *all_columns),
    )
    reordered = declare_properties("float32", "red green blue") + declare_properties(
        "double", "nx ny nz z y x"
    )
    values = encode_binary(">3f6d", NORMALIZED_COLORS, NORMALS, [p[::-1] for p in POINTS])
    yield "big-doubles-normals-colors", encode_ply_header("binary_big_endian", reordered) + values
    integer_properties = [
        "char x",
        "ushort y",
        "list uint8 int16 seen",
        "int z",
        "uint flags",
        "short label",
    ]
    values = encode_binary("<bHBhiIh", [(x, y, 1, 5, z, 0, -1) for x, y, z in POINTS])
    yield (
        "whole-numbers",
        encode_ply_header(little_endian, integer_properties, preceding_elements=faces)
        + struct.pack("<B3i", 3, 0, 1, 2)
        + values,
    )


def encode_pcd_header(encoding, fields, sizes, types, count=POINT_COUNT, height=1):
    return (
        f"# a test\nVERSION 0.7\nFIELDS {fields}\nSIZE {sizes}\nTYPE {types}\n"
        f"WIDTH {count // height}\nHEIGHT {height}\nVIEWPOINT 0 0 50 1 0 0 0\n"
        f"POINTS {count}\nDATA {encoding}\n"
    ).encode()


def pack_lzf(data):
    """Encodes single-byte literals, and short and long back-references at distance 8."""
    output, i = b"", 0
    while i < len(data):
        match_length = 0
        while (
            i >= 8
            and i + match_length < len(data)
            and match_length < 264
            and data[i + match_length] == data[i + match_length - 8]
        ):
            match_length += 1
        if match_length < 3:
            output, i = output + bytes([0, data[i]]), i + 1
        else:
            output, i = (
                output
                + bytes(
                    [(match_length - 2) << 5, 7] if match_length < 9 else [224, match_length - 9, 7]
                ),
                i + match_length,
            )
    return output


def generate_pcd_files():
    layout = "x y z normal_x normal_y normal_z rgb", "4 4 4 4 4 4 4", "F F F F F F U"
    all_columns = POINTS, NORMALS, PACKED_COLORS
    yield "ascii-normals-colors", encode_pcd_header("ascii", *layout) + encode_text(*all_columns)
    yield (
        "binary-normals-colors",
        encode_pcd_header("binary", *layout) + encode_binary("<6fI", *all_columns),
    )
    columns = zip("ffffffI", zip(*join_columns(*all_columns), strict=True), strict=True)
    raw = b"".join(struct.pack(f"<{POINT_COUNT}{code}", *column) for code, column in columns)
    packed = struct.pack("<2I", len(pack_lzf(raw)), len(raw)) + pack_lzf(raw)
    yield "compressed-normals-colors", encode_pcd_header("binary_compressed", *layout) + packed
    header = encode_pcd_header("binary", "x y z", "8 8 8", "F F F", POINT_COUNT + 2, 2)
    yield (
        "organised",
        header + struct.pack("<6d", *[float("nan")] * 6) + encode_binary("<3d", POINTS),
    )


def encode_las(minor_version, point_format, layout, *columns):
    header = bytearray(375 if minor_version == 4 else 227)
    struct.pack_into("<4s20x2B", header, 0, b"LASF", 1, minor_version)
    record_size, legacy_count = struct.calcsize(layout), 0 if minor_version == 4 else POINT_COUNT
    struct.pack_into(
        "<HIIBHI", header, 94, len(header), len(header), 0, point_format, record_size, legacy_count
    )
    struct.pack_into("<6d", header, 131, 0.25, 0.25, 0.5, 1000, -1000, 0)
    if minor_version == 4:
        struct.pack_into("<Q", header, 247, POINT_COUNT)
    quantized = [(4 * (x - 1000), 4 * (y + 1000), 2 * z) for x, y, z in POINTS]
    return bytes(header) + encode_binary(layout, quantized, *columns)


def generate_las_files():
    colors_16_bit = [tuple(257 * c for c in color) for color in COLORS]
    yield "1.0", encode_las(0, 0, "<3i8x")
    yield "1.2-colors", encode_las(2, 3, "<3i16x3H", colors_16_bit)
    yield "1.4-extra-bytes-colors", encode_las(4, 7, "<3i18x3H5x", colors_16_bit)


def generate_ptx_files():
    """The second scan is rotated 90 degrees about z, and translated."""
    lines = encode_text(POINTS, repeat_row(0.5), COLORS).splitlines(True)
    local_points = [(y - 20, 10 - x, z - 30) for x, y, z in POINTS]
    rotated_lines = encode_text(local_points, repeat_row(0.5), COLORS).splitlines(True)
    first_header = b"2\n3\n0 0 99\n1 0 0\n0 1 0\n0 0 1\n1 0 0 0\n0 1 0 0\n0 0 1 0\n0 0 0 1\n"
    second_header = (
        b"7\n1\n10 20 30\n0 1 0\n-1 0 0\n0 0 1\n0 1 0 0\n-1 0 0 0\n0 0 1 0\n10 20 30 1\n"
    )
    yield (
        "two-scans-colors",
        b"".join([first_header, *lines[:6], second_header, b"0 0 0 0.5\n", *rotated_lines[6:]]),
    )


def generate_obj_files():
    yield (
        "normals-colors",
        b"o a\n"
        + encode_text(repeat_row("v"), POINTS, NORMALIZED_COLORS)
        + encode_text(repeat_row("vn"), NORMALS),
    )
    faces = "".join(f"f {i + 1}//-2 {i + 3}//1 {i + 5}/1/1\n" for i in (0, 6))
    faces += "".join(f"f {i + 1}//2 {i + 3}//2 {i + 5}//-1\n" for i in (1, 7))
    yield (
        "face-normals",
        encode_text(repeat_row("v"), POINTS) + b"vn 0 -1 0\nvn 0.6 0 -0.8\n" + faces.encode(),
    )


def generate_off_files():
    yield "plain", b"# a test\nOFF\n12 1 0\n" + encode_text(POINTS) + b"3 0 1 2\n"
    yield "normals-colors", b"CNOFF 12 0 0\n" + encode_text(POINTS, NORMALS, COLORS)


def generate_column_files():
    header = b'Survey of the yard\n\n"Blue";"Z [m]";"Y [m]";"X [m]";Red;Green\n'
    mixed = [(b, float(z), float(y), x, r, g) for x, y, z, r, g, b in join_columns(POINTS, COLORS)]
    decimal_comma_table = (
        header + encode_text(mixed, separator=";").replace(b".", b",") + b";;;;;\n"
    )
    decimals = [tuple(f"{v:.6e}" for v in point) for point in POINTS]
    yield "bare.xyz", encode_text(decimals)
    yield "colors-normals.txt", encode_text(decimals, COLORS, NORMALS, separator="\t")
    yield "utf16-colors.csv", decimal_comma_table.decode().replace("\n", "\r\n").encode("utf-16")
    yield (
        "bom-normals.csv",
        b"\xef\xbb\xbf//X,Y,Z,Nx,Ny,Nz\n" + encode_text(POINTS, NORMALS, separator=","),
    )
    yield "intensity-colors.pts", b"12\n" + encode_text(decimals, repeat_row(40), COLORS)


def generate_laz_files():
    import laspy

    for point_format in 3, 8:
        las = laspy.create(point_format=point_format)
        las.header.scales = [0.125] * 3
        las.add_extra_dims([laspy.ExtraBytesParams(f"Normal{axis}", "f8") for axis in "XYZ"])
        las.x, las.y, las.z = np.transpose(POINTS)
        las.red, las.green, las.blue = 257 * np.transpose(COLORS)
        las.NormalX, las.NormalY, las.NormalZ = np.transpose(NORMALS)
        packed = io.BytesIO()
        las.write(packed, do_compress=True)
        yield f"format-{point_format}-normals-colors", packed.getvalue()


def generate_e57_files():
    import pye57

    names = ["cartesianX", "cartesianY", "cartesianZ", "colorRed", "colorGreen", "colorBlue"]
    with tempfile.NamedTemporaryFile() as file:
        with pye57.E57(file.name, mode="w") as scans:
            for half in np.split(np.hstack([POINTS, COLORS]), 2):
                scans.write_scan_raw(dict(zip(names, half.T.copy(), strict=True)))
        yield "two-scans-colors", Path(file.name).read_bytes()


def main():
    generators = {
        "ply": generate_ply_files,
        "pcd": generate_pcd_files,
        "las": generate_las_files,
        "ptx": generate_ptx_files,
    }
    generators |= {
        "obj": generate_obj_files,
        "off": generate_off_files,
        "columns": generate_column_files,
    }
    generators |= {"laz": generate_laz_files, "e57": generate_e57_files}
    for file_format, generator in generators.items():
        output_directory = Path(__file__).parent / file_format
        output_directory.mkdir(exist_ok=True)
        for name, content in generator():
            (
                output_directory / (name if file_format == "columns" else f"{name}.{file_format}")
            ).write_bytes(content)


if __name__ == "__main__":
    main()

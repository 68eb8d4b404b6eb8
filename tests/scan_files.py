"""Small clouds in every format, written without the code under test."""

import io
import struct

import laspy
import lazrs
import lzf
import numpy as np
import pye57
from laspy.vlrs.known import GeoDoubleParamsVlr, WktCoordinateSystemVlr
from laspy.vlrs.vlrlist import VLRList
from pye57 import libe57
from pyproj import CRS
from scipy.spatial.transform import Rotation

from arboris.clouds.read import read_cloud
from arboris.options.reading import ReadOptions

PLACE = np.array([500_000.0, 5_400_000.0, 300.0])


def points(count=200, seed=0):
    """Map coordinates to the millimetre, in a box of 8 by 8 by 20 m."""
    return np.round(PLACE + np.random.default_rng(seed).random((count, 3)) * (8, 8, 20), 3)


def mapped(path, **options):
    cloud = read_cloud(path, ReadOptions(**options))
    return cloud.frame.to_map(cloud.xyz)


def write_las(path, xyz, crs="EPSG:32633", keys=None, version="1.4", point_format=6, scale=0.001, **fields):
    header = laspy.LasHeader(version=version, point_format=point_format)
    header.scales, header.offsets = np.broadcast_to(scale, 3), np.floor(xyz[0]) if len(xyz) else np.zeros(3)
    if crs:
        header.vlrs.append(WktCoordinateSystemVlr(CRS(crs).to_wkt("WKT1_GDAL") or CRS(crs).to_wkt()))
    if keys:
        doubles = [value for value in keys.values() if isinstance(value, float)]
        entries = [(k, 34736, 1, doubles.index(v)) if isinstance(v, float) else (k, 0, 1, v) for k, v in keys.items()]
        directory = np.array([(1, 1, 0, len(keys)), *entries], "<u2").tobytes()
        header.vlrs.append(laspy.VLR("LASF_Projection", 34735, record_data=directory))
        header.vlrs.append(
            laspy.VLR("LASF_Projection", GeoDoubleParamsVlr().record_id, "", np.array(doubles).tobytes())
        )
    for name, values in fields.items():
        if name not in header.point_format.dimension_names:
            header.add_extra_dim(laspy.ExtraBytesParams(name, np.asarray(values).dtype))
    las = laspy.LasData(header)
    las.x, las.y, las.z = xyz.T
    for name, values in fields.items():
        las[name] = values
    las.write(path)
    return path


def write_copc(path, xyz):
    """Two nodes of an octree: chunks of unequal size, between the two records that tell where they are."""
    las = laspy.read(write_las(path.with_suffix(".las"), xyz))
    packing, body = lazrs.LazVlr.new_for_compression(6, 0, True), io.BytesIO()
    las.header.vlrs.insert(0, laspy.VLR("copc", 1, record_data=bytes(160)))
    las.header.vlrs.append(laspy.VLR("laszip encoded", 22204, record_data=packing.record_data()))
    las.header.are_points_compressed, las.header.number_of_evlrs = True, 1
    las.header.write_to(body)
    compressor = lazrs.LasZipCompressor(body, packing)
    compressor.compress_chunks([part.tobytes() for part in np.split(las.points.array, [7])])
    compressor.done()
    las.header.start_of_first_evlr = body.seek(0, io.SEEK_END)
    VLRList([laspy.VLR("copc", 1000, record_data=bytes(64))]).write_to(body, as_extended=True)
    body.seek(0)
    las.header.write_to(body)
    path.write_bytes(body.getvalue())
    return path


def text_of(xyz, separator=" "):
    return "".join(separator.join(f"{value:.3f}" for value in row) + "\n" for row in xyz)


def ply_of(xyz, encoding):
    header = f"ply\nformat {encoding} 1.0\ncomment é\nelement camera 1\nproperty float a\nelement vertex {len(xyz)}\n"
    header += "".join(f"property double {name}\n" for name in ("z", "scalar_Label", "x", "y"))
    header += "element face 0\nproperty list uchar int vertex_indices\nend_header\n"
    rows = np.column_stack([xyz[:, 2], np.arange(len(xyz)), xyz[:, :2]])
    if encoding == "ascii":
        return (header + "1.5\n" + text_of(rows)).encode()
    return header.encode() + bytes(4) + rows.astype(">f8" if "big" in encoding else "<f8").tobytes()


def pcd_of(xyz, encoding):
    """Every point has the colour 1, 2, 3 and the pair 4, 5."""
    header = "# .PCD v0.7\nVERSION 0.7\nFIELDS x y z rgb pair\nSIZE 8 8 8 4 1\nTYPE F F F F U\nCOUNT 1 1 1 1 2\n"
    header += f"WIDTH {len(xyz)}\nHEIGHT 1\nVIEWPOINT 9 9 9 1 0 0 0\nPOINTS {len(xyz)}\nDATA {encoding}\n"
    rows = np.zeros(len(xyz), [("x", "<f8"), ("y", "<f8"), ("z", "<f8"), ("rgb", "<u4"), ("pair", "u1", 2)])
    rows["x"], rows["y"], rows["z"], rows["rgb"], rows["pair"] = *xyz.T, 0x010203, (4, 5)
    if encoding == "ascii":
        return (header + text_of(xyz).replace("\n", f" {0x010203} 4 5\n")).encode()
    if encoding == "binary":
        return header.encode() + rows.tobytes()
    content = b"".join(rows[name].tobytes() for name in rows.dtype.names)
    packed = lzf.compress(content, 2 * len(content))
    return header.encode() + struct.pack("<II", len(packed), len(content)) + packed


def ptx_of(xyz):
    """Two scans, each with a beam that met nothing; the second is turned by a right angle."""
    text = ""
    for part, turn in zip(
        np.array_split(xyz, 2), (np.eye(3), np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])), strict=True
    ):
        pose = np.block([[turn, np.zeros((3, 1))], [PLACE, 1]])
        rows = np.column_stack([np.vstack([np.zeros(3), (part - PLACE) @ turn.T]), np.full(len(part) + 1, 0.5)])
        text += f"1\n{len(rows)}\n" + text_of([PLACE, *turn]) + text_of(pose) + text_of(rows)
    return text.encode()


def write_e57(path, xyz):
    """Two scans with poses of their own."""
    with pye57.E57(str(path), "w") as file:
        for part, angle in zip(np.array_split(xyz, 2), (0.3, 2.0), strict=True):
            turn = Rotation.from_rotvec([0.1, 0, angle])
            own = turn.inv().apply(part - PLACE)
            columns = {f"cartesian{axis}": own[:, i].copy() for i, axis in enumerate("XYZ")}
            file.write_scan_raw(columns, rotation=np.roll(turn.as_quat(), 1), translation=PLACE)
    return path


def write_spherical_e57(path, xyz):
    """One turned scan of ranges and angles, which ends in a beam marked as invalid and one without a range."""
    turn = Rotation.from_rotvec([0.1, 0, 2.0])
    x, y, z = turn.inv().apply(xyz - PLACE).T
    fields = {
        "sphericalRange": np.r_[np.sqrt(x**2 + y**2 + z**2), 5, 0],
        "sphericalAzimuth": np.r_[np.arctan2(y, x), 1, 1],
        "sphericalElevation": np.r_[np.arctan2(z, np.hypot(x, y)), 1, 1],
        "sphericalInvalidState": np.r_[0 * x, 1, 0],
        "intensity": np.arange(len(x) + 2.0),
    }
    with pye57.E57(str(path), "w") as file:
        image, buffers = file.image_file, libe57.VectorSourceDestBuffer()

        def structure(**children):
            node = libe57.StructureNode(image)
            for name, child in children.items():
                node.set(name, libe57.FloatNode(image, child) if isinstance(child, float) else child)
            return node

        pose = structure(
            rotation=structure(**dict(zip("xyzw", turn.as_quat(), strict=True))),
            translation=structure(**dict(zip("xyz", PLACE, strict=True))),
        )
        prototype = structure(**dict.fromkeys(fields, 0.0))
        records = libe57.CompressedVectorNode(image, prototype, libe57.VectorNode(image, True))
        file.data3d.append(structure(pose=pose, points=records))
        for name, values in fields.items():
            buffers.append(libe57.SourceDestBuffer(image, name, values, len(values), True, True))
        writer = records.writer(buffers)
        writer.write(len(x) + 2)
        writer.close()
    return path


def files_of(xyz):
    """The content of a file in each format whose parser is ours, by a name for it."""
    return {
        "text.xyz": text_of(xyz).encode(),
        "counted.pts": (f"{len(xyz)}\n" + text_of(xyz).replace("\n", " -900 1 2 3\n")).encode(),
        "scans.ptx": ptx_of(xyz),
        **{f"{kind}.ply": ply_of(xyz, kind) for kind in ("ascii", "binary_little_endian", "binary_big_endian")},
        **{f"{kind}.pcd": pcd_of(xyz, kind) for kind in ("ascii", "binary", "binary_compressed")},
    }

"""Binary glTF 2.0: local metres in 32 bits, with y up as that standard demands."""

import json
import struct
from typing import Any

import numpy as np

from arboris._version import VERSION
from arboris.errors import InputError
from arboris.geometry.mesh import Mesh
from arboris.outputs.exchange.target import Meshes, Target
from arboris.outputs.surfaces import COLOURS, bark_png, material

_FLOAT, _UNSIGNED_INT, _VERTICES, _INDICES = 5126, 5125, 34962, 34963
#: A quarter turn about x, as a quaternion: the vertices keep z up, and the scene stands upright.
_Z_UP_TO_Y_UP = [-(0.5**0.5), 0, 0, 0.5**0.5]
_PAINTED = "painted"


def export_glb(target: Target) -> None:
    for name, meshes in target.mesh_files():
        document = _Document(meshes, target.options.bark_texture, target.origin())
        text = json.dumps(document.json, separators=(",", ":")).encode()
        text += b" " * (-len(text) % 4)
        size = 28 + len(text) + len(document.binary)
        if size >= 2**32:
            raise InputError(f"{target.package.path}: too much for one glb file; drop --merge or lower --sides.")
        with target.file(f"{name}.glb").open("wb") as file:
            file.write(struct.pack("<4sIII4s", b"glTF", 2, size, len(text), b"JSON") + text)
            file.writelines([struct.pack("<I4s", len(document.binary), b"BIN\0"), document.binary])
    target.record_origin()


class _Document:
    def __init__(self, meshes: Meshes, textured: bool, origin: dict[str, Any]) -> None:
        self.binary = bytearray()
        self.json: dict[str, Any] = {"asset": {"version": "2.0", "generator": f"Arboris {VERSION}", "extras": origin}}
        self._textured, self._materials = textured, dict[str, int]()
        nodes = [
            self._add("nodes", {"name": f"tree_{tree_id}_{part}", "mesh": self._mesh(mesh, part)})
            for (tree_id, part), mesh in meshes.items()
        ]
        root = self._add("nodes", {"name": "trees", "rotation": _Z_UP_TO_Y_UP, "children": nodes})
        self.json["scene"] = self._add("scenes", {"nodes": [root]})
        self._add("buffers", {"byteLength": len(self.binary)})

    def _add(self, kind: str, item: dict[str, Any]) -> int:
        self.json.setdefault(kind, []).append(item)
        return len(self.json[kind]) - 1

    def _view(self, data: bytes, **details: int) -> int:
        view = {"buffer": 0, "byteOffset": len(self.binary), "byteLength": len(data), **details}
        self.binary += data + bytes(-len(data) % 4)
        return self._add("bufferViews", view)

    def _attribute(self, values: np.ndarray) -> int:
        values = values.astype("<f4")
        accessor = {
            "bufferView": self._view(values.tobytes(), target=_VERTICES),
            "componentType": _FLOAT,
            "count": len(values),
            "type": f"VEC{values.shape[1]}",
            "min": values.min(axis=0).tolist(),
            "max": values.max(axis=0).tolist(),
        }
        return self._add("accessors", accessor)

    def _mesh(self, mesh: Mesh, part: str) -> int:
        attributes = {"POSITION": self._attribute(mesh.vertices)}
        if mesh.colours is not None:
            attributes["COLOR_0"] = self._attribute(_linear(mesh.colours))
        if self._textured and mesh.uv is not None:
            attributes["TEXCOORD_0"] = self._attribute(mesh.uv)
        view = self._view(mesh.faces.astype("<u4").tobytes(), target=_INDICES)
        accessor = {"bufferView": view, "componentType": _UNSIGNED_INT, "count": mesh.faces.size, "type": "SCALAR"}
        look = self._material(material(part) if mesh.colours is None else _PAINTED)
        primitive = {"attributes": attributes, "indices": self._add("accessors", accessor), "material": look}
        return self._add("meshes", {"primitives": [primitive]})

    def _material(self, name: str) -> int:
        if name not in self._materials:
            surface: dict[str, Any] = {"metallicFactor": 0}
            if name == "wood" and self._textured:
                image = self._add("images", {"bufferView": self._view(bark_png()), "mimeType": "image/png"})
                surface["baseColorTexture"] = {"index": self._add("textures", {"source": image})}
            elif name != _PAINTED:
                surface["baseColorFactor"] = [*_linear(np.array(COLOURS[name])).tolist(), 1]
            item = {"name": name, "pbrMetallicRoughness": surface, "doubleSided": name != "wood"}
            self._materials[name] = self._add("materials", item)
        return self._materials[name]


def _linear(colours: np.ndarray) -> np.ndarray:
    return (colours / 255) ** 2.2

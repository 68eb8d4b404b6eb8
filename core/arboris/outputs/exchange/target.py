"""What a format's writer is given: the trees to write, and the files to write them to."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from arboris.arrays import Floats
from arboris.errors import InputError, warn
from arboris.geometry.mesh import Mesh
from arboris.measures.tree import Tree
from arboris.options.export import ExportOptions
from arboris.outputs.staging import check_output, staged
from arboris.outputs.stored import Package
from arboris.outputs.surfaces import tree_meshes
from arboris.wood.model import WoodModel
from arboris.wording import first_few
from arboris.work import Work

#: Meshes by tree_id and by what they show: `wood`, `leaves` and so on.
Meshes = dict[tuple[int, str], Mesh]


@dataclass
class Target:
    package: Package
    folder: Path
    options: ExportOptions
    work: Work
    #: Puts all files in their places when it closes, or none.
    staging: ExitStack
    files: list[Path] = field(default_factory=list)

    @property
    def prefix(self) -> str:
        """The start of every file's name. OBJ files cannot refer to a name with spaces."""
        return re.sub(r"\s+", "_", self.package.path.stem)

    def file(self, ending: str) -> Path:
        """Where to write the file that is named by the package's name and this ending."""
        path = self.folder / (self.prefix + ending)
        check_output(path, self.options.overwrite, [self.package.path])
        self.files.append(path)
        return self.staging.enter_context(staged(path))

    def models(self) -> Iterator[tuple[int, Tree, WoodModel]]:
        """The chosen trees that have a wood model, with their tree_ids."""
        chosen, bare, predicted = self.options.tree_ids(), [], []
        total = len(chosen or self.package.tree_ids)
        for done, tree in enumerate(self.package.trees(chosen)):
            self.work.report("Exporting trees", done, total)
            if tree.wood is None:
                bare.append(tree.tree_id)
                continue
            if tree.volume_source == "predicted":
                predicted.append(tree.tree_id)
            yield tree.tree_id, tree, tree.wood
        self.work.report("Exporting trees", total, total)
        if len(bare) == total:
            raise InputError(f"{self.package.path}: no tree has a 3D model; --format csv exports what was measured.")
        warn_of_trees("Trees without a 3D model are left out", bare)
        warn_of_trees("The radii of these trees are not measured, so take no volume from their models", predicted)

    def mesh_files(self) -> Iterator[tuple[str, Meshes]]:
        """The meshes of each file, with what its name adds to the package's."""
        meshes: Meshes = {}
        for tree_id, tree, _ in self.models():
            meshes |= {(tree_id, part): mesh for part, mesh in tree_meshes(tree, self.options).items()}
            if not self.options.merge:
                yield f"_{tree_id}", meshes
                meshes = {}
        if meshes:
            yield "", meshes

    def place(self, xyz: Floats) -> Floats:
        """Coordinates for a format that holds 64 bits: the cloud's own, unless local ones are asked for."""
        return xyz if self.options.local else self.package.frame.to_map(xyz)

    @property
    def decimals(self) -> int:
        """How many keep what `place` returns to a hundredth of a millimetre, in degrees too."""
        return 10 if self.package.frame.reprojected and not self.options.local else 5

    def origin(self) -> dict[str, Any]:
        """What turns local metres into the cloud's coordinates: ``origin + local / metres_per_unit``."""
        frame = self.package.frame
        record = {"origin": frame.origin.tolist(), "metres_per_unit": frame.metres_per_unit.tolist(), "crs": frame.crs}
        # Degrees are not just shifted and scaled: local x and y are then in a projection of their own.
        return record | ({"local_crs": frame.local_crs} if frame.reprojected else {})

    def origin_comment(self) -> str:
        return "metres from origin {} {} {}".format(*self.package.frame.origin)

    def record_origin(self) -> None:
        """To be called by every writer of local coordinates."""
        path = self.file(f"_{self.options.format}_origin.json")
        path.write_text(json.dumps(self.origin(), indent=2) + "\n", encoding="utf-8")


def warn_of_trees(message: str, tree_ids: Sequence[int]) -> None:
    if tree_ids:
        warn(f"{message}: {first_few(tree_ids, 10)}.")

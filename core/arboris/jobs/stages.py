"""The stages of an inventory one at a time, on points in memory."""

import os
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arboris.arrays import Floats, Ints, Mask
from arboris.clouds import read
from arboris.clouds.attributes import select_rows
from arboris.clouds.cloud import Cloud
from arboris.derive.deriving import Deriving
from arboris.errors import InputError, TreeError, warn
from arboris.jobs.model import doubt_isolation
from arboris.jobs.public import takes
from arboris.jobs.trees import begin_tree, cause_of, measure
from arboris.jobs.wood import build_wood
from arboris.measures.tree import Tree
from arboris.options.methods import WoodOptions
from arboris.options.reading import ReadOptions
from arboris.options.separation import SeparationOptions
from arboris.options.stages import MeasureTreeOptions, SegmentOptions
from arboris.separation.wood_leaf import Separation, check_attributes, separate_wood
from arboris.stand.plot import segment_plot
from arboris.stand.single import isolate_tree
from arboris.stand.stand import NOISE, Stand, StandTree
from arboris.wood.model import WoodModel
from arboris.wood.scan import TreeScan
from arboris.work import Progress

#: A model whose middle lies outside the points' box by more than this share of its size is another tree's.
_MARGIN = 0.1


@dataclass(frozen=True, eq=False)
class TreePoints:
    """One tree's points as `segment_trees` found them, which also know where the tree meets the ground."""

    tree_id: int
    _cloud: Cloud = field(repr=False)
    _found: StandTree = field(repr=False)

    @property
    def xyz(self) -> Floats:
        """In the cloud's local metres."""
        return self._cloud.xyz[self._found.points]

    def __len__(self) -> int:
        return len(self._found.points)


@dataclass(frozen=True, eq=False)
class Segmentation:
    """What `segment_trees` returns."""

    trees: list[TreePoints] = field(repr=False)
    #: For each point of the cloud: its tree, or 0, and its class, which is 2 for ground and 7 for noise.
    tree_id: NDArray[np.int32]
    classification: NDArray[np.uint8]


#: What the stages take. An array has n rows of x, y and z in metres.
Points = TreePoints | Cloud | ArrayLike


@takes(ReadOptions)
def read_cloud(path: str | os.PathLike[str], **options: Any) -> Cloud:
    """Read a scan into memory, in any format that Arboris knows.

    Parameters
    ----------
    path
        The file.

    Returns
    -------
    Cloud
        Its ``xyz`` are local metres, and ``cloud.frame.to_map(cloud.xyz)`` the file's own coordinates.

    Examples
    --------
    >>> cloud = arboris.read_cloud("oak.laz")
    >>> round(float(cloud.xyz[:, 2].max() - cloud.xyz[:, 2].min()))
    8
    """
    read.check_source(path)
    return read.read_cloud(path, ReadOptions.from_keywords(options))


@takes(SegmentOptions)
def segment_trees(cloud: Cloud | ArrayLike, *, progress: Progress | None = None, **options: Any) -> Segmentation:
    """Find the ground and the trees in the scan of a plot.

    Parameters
    ----------
    cloud
        A `Cloud`, or n rows of x, y and z in metres, with the ground left in.

    Returns
    -------
    Segmentation
        Its ``trees`` each have ``tree_id`` and ``xyz``, and go to the further stages. Its ``tree_id`` (0 for none) and
        ``classification`` (2 for ground, 7 for noise) have a value for each point.

    Examples
    --------
    >>> found = arboris.segment_trees(arboris.read_cloud("plot.laz"))
    >>> [points.tree_id for points in found.trees]
    [1, 2, 3, 4]
    """
    settings, (distinct, rows) = SegmentOptions.from_keywords(options), _distinct(cloud)
    stand = segment_plot(distinct, settings, settings.work(progress))
    trees = [TreePoints(number, distinct, found) for number, found in enumerate(stand.trees, 1)]
    tree_id, classification = np.append(stand.tree_id, np.int32(0)), np.append(stand.classification, np.uint8(NOISE))
    return Segmentation(trees, tree_id[rows], classification[rows])


@takes(SeparationOptions)
def label_wood(points: Points, **options: Any) -> Mask:
    """Tell one tree's wood from its leaves.

    Parameters
    ----------
    points
        A tree from `segment_trees`, a `Cloud`, or n rows of x, y and z in metres.

    Returns
    -------
    numpy.ndarray
        True for each point that is wood. Ground and stray points are not.

    Examples
    --------
    >>> is_wood = arboris.label_wood(arboris.read_cloud("cherry.laz"))
    >>> bool(is_wood.any()), bool(is_wood.all())
    (True, False)
    """
    given = _Given.of(points)
    return np.r_[given.separate(SeparationOptions.from_keywords(options)).is_wood, False][given.rows]


@takes(WoodOptions)
def model_wood(points: Points, is_wood: ArrayLike | None = None, **options: Any) -> WoodModel | None:
    """Reconstruct one tree's trunk and branches.

    Parameters
    ----------
    points
        A tree from `segment_trees`, a `Cloud`, or n rows of x, y and z in metres.
    is_wood
        True for each point that is wood; by default as `label_wood` finds it.

    Returns
    -------
    WoodModel or None
        In the coordinates of ``points.xyz``, or of the array. None, with a warning, if the points show no wood.

    Examples
    --------
    >>> oak = arboris.read_cloud("oak.laz")
    >>> wood = arboris.model_wood(oak, arboris.label_wood(oak), method="fitted")
    >>> 0.14 < wood.volume_m3 < 0.16
    True
    """
    settings, given = WoodOptions.from_keywords(options), _Given.of(points)
    scan, wood, cause = given.scan(is_wood)[0], None, "the scan shows too little of its wood"
    try:
        wood = build_wood(scan, settings, given.found.from_trials) if given.found.stem_seen else None
    except Exception as error:
        cause = cause_of(error, given.cloud.name)
    if wood is None:
        warn(f"{given.cloud.name}: tree {given.tree_id} has no wood model: {cause}.")
        return None
    return replace(wood, position=wood.position + given.shift)


@takes(MeasureTreeOptions)
def measure_tree(points: Points, wood: WoodModel | None, *, is_wood: ArrayLike | None = None, **options: Any) -> Tree:
    """Measure one tree: height, DBH, crown, volume and carbon.

    Parameters
    ----------
    points
        A tree from `segment_trees`, a `Cloud`, or n rows of x, y and z in metres.
    wood
        What `model_wood` made of the same points. Without a model, DBH and volume are predicted by a general relation.
    is_wood
        True for each point that is wood; by default as `label_wood` finds it.

    Returns
    -------
    Tree

    Examples
    --------
    >>> oak = arboris.read_cloud("oak.laz")
    >>> tree = arboris.measure_tree(oak, arboris.model_wood(oak), species="Quercus robur")
    >>> round(tree.dbh_cm), round(tree.height_m), tree.species
    (20, 8, 'Quercus robur')
    """
    settings, given = MeasureTreeOptions.from_keywords(options), _Given.of(points)
    deriving, (scan, in_leaf) = Deriving(settings), given.scan(is_wood)
    if wood is not None:
        wood = _in_place(wood, given.shift, scan)
    tree = replace(begin_tree(given.cloud, given.found), tree_id=given.tree_id, in_leaf=in_leaf)
    tree = measure(tree, given.found, scan, wood, settings)
    return deriving.run(
        [doubt_isolation(tree, given.cloud, given.stand) if given.stand else tree], tree.frame.crs
    ).trees[0]


@dataclass(frozen=True)
class _Given:
    """One tree, however the user gave it."""

    cloud: Cloud
    found: StandTree
    #: For each of the user's points, its place among the tree's, or -1.
    rows: Ints
    #: From the cloud's local metres to the coordinates that the user sees.
    shift: Floats
    tree_id: int = 1
    #: What the tree was picked out of, unless `segment_trees` found it.
    stand: Stand | None = None

    @classmethod
    def of(cls, points: Points) -> "_Given":
        if isinstance(points, TreePoints):
            return cls(points._cloud, points._found, np.arange(len(points)), np.zeros(3), points.tree_id)
        cloud, rows = _distinct(points)
        try:
            stand = isolate_tree(cloud)
        except TreeError as error:
            raise InputError(f"{cloud.name}: no tree was found ({error}); give the points of one tree.") from error
        place = np.full(len(cloud.xyz) + 1, -1)
        place[stand.trees[0].points] = np.arange(len(stand.trees[0].points))
        shift = np.zeros(3) if isinstance(points, Cloud) else cloud.frame.origin
        return cls(cloud, stand.trees[0], place[rows], shift, stand=stand)

    def separate(self, options: SeparationOptions) -> Separation:
        check_attributes(self.cloud, options)
        own = self.found.points
        if self.found.stem_seen:
            try:
                return separate_wood(
                    self.cloud.xyz[own], select_rows(self.cloud.attributes, own), self.found.foot, options
                )
            except Exception as error:
                warn(f"{self.cloud.name}: tree {self.tree_id} has no wood labels: {cause_of(error, self.cloud.name)}.")
        return Separation(np.zeros(len(own), bool), None)

    def scan(self, is_wood: ArrayLike | None) -> tuple[TreeScan, bool | None]:
        """What a wood method is given, and whether the tree is in leaf."""
        xyz = self.cloud.xyz[self.found.points]
        if is_wood is None:
            separation = self.separate(SeparationOptions())
            return TreeScan(xyz, separation.is_wood, self.found.foot), separation.in_leaf
        labels, own = np.asarray(is_wood), np.zeros(len(xyz), bool)
        if labels.shape != self.rows.shape or not np.isin(labels, (0, 1)).all():
            raise InputError(f"is_wood must hold True or False for each of the {len(self.rows):,} points.")
        own[self.rows[(self.rows >= 0) & (labels == 1)]] = True
        return TreeScan(xyz, own, self.found.foot), not own.all() if own.any() else None


def _distinct(points: Cloud | ArrayLike) -> tuple[Cloud, Ints]:
    """A cloud with one point at each place, and its row for each of the user's points; -1 for noise."""
    if isinstance(points, str | os.PathLike):
        raise InputError(f"{points}: a stage takes points, not a file; read it with arboris.read_cloud first.")
    cloud = points if isinstance(points, Cloud) else Cloud.from_points(points, "points")
    if not isinstance(points, Cloud) and len(cloud.xyz) != len(np.asarray(points)):
        raise InputError("Some of the points are not finite numbers; leave those rows out.")
    distinct = replace(cloud, repeats=None, sources=()).without_noise().distinct()
    return distinct, distinct.input_rows()


def _in_place(wood: object, shift: Floats, scan: TreeScan) -> WoodModel:
    """The model in the scan's local metres. That of other points would give numbers that look right."""
    if not isinstance(wood, WoodModel):
        raise InputError(f"wood is a {type(wood).__name__}; give what arboris.model_wood returns.")
    position = wood.position - shift
    low, high = scan.xyz.min(axis=0), scan.xyz.max(axis=0)
    middle = np.median(position, axis=0)
    margin = _MARGIN * float(np.max(high - low))
    if (middle < low - margin).any() or (middle > high + margin).any():
        raise InputError("The wood model does not lie in these points; give the same points as to model_wood.")
    return replace(wood, position=position)

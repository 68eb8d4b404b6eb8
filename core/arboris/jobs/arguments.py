"""Checking the inputs and outputs of a job on trees, before any work."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from arboris.clouds.cloud import Cloud
from arboris.clouds.read import CloudSource, check_source, scans_in
from arboris.errors import InputError
from arboris.options.trees import TreeOptions
from arboris.outputs.staging import check_output

Sources = CloudSource | Iterable[CloudSource]


def listed(sources: Sources) -> list[CloudSource]:
    """The inputs as a list, a folder as its scans. A missing file is named now, not after work on those before it."""
    many = [sources] if isinstance(sources, str | os.PathLike | Cloud) else list(sources)
    if not many:
        raise InputError("No scan was given; name at least one file.")
    for source in many:
        check_source(source)
        if not isinstance(source, Cloud) and not Path(source).exists():
            raise InputError(f"{source}: there is no such file; check its name and folder.")
    return [scan for s in many for scan in ([s] if isinstance(s, Cloud) or not Path(s).is_dir() else scans_in(Path(s)))]


def check_outputs(output: Path, sources: Sequence[CloudSource], options: TreeOptions) -> None:
    inputs = [*sources, *(getattr(options, o.name) for o in options.declared() if o.kind == "file")]
    check_output(output, options.overwrite, inputs, ("gpkg",))
    flags: dict[Path, str] = {}
    for declared in options.declared():
        if declared.kind == "output" and (path := getattr(options, declared.name)):
            check_output(Path(path), options.overwrite, inputs, declared.extensions)
            if (other := flags.setdefault(Path(path).resolve(), declared.flag)) != declared.flag:
                raise InputError(f"{path}: both {other} and {declared.flag} name this file; give each its own.")

"""Small tables as CSV files, and the folders that hold them."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from arboris.errors import InputError


def write_csv(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    """One line for each row, under the first row's names. None is an empty cell."""
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows({k: round(v, 7) if isinstance(v, float) else v for k, v in row.items()} for row in rows)


@contextmanager
def output_folder(folder: Path) -> Iterator[Path]:
    """Make the folder if need be, and take it away again if it stays empty."""
    is_new = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: no folder can be made here ({error.strerror}); choose another output.") from error
    try:
        yield folder
    finally:
        if is_new and not any(folder.iterdir()):
            folder.rmdir()

"""One Excel workbook to read and pass on: rounded, with the units in its headings."""

import json
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

from arboris.derive.basis import Basis
from arboris.derive.sentences import describe_predictions
from arboris.derive.tables import assortment_sums, stand_tables, sums_table
from arboris.derive.totals import measure_sums
from arboris.measures.tree import Tree
from arboris.outputs.exchange.target import Target
from arboris.outputs.headings import (
    ASSORTMENTS,
    CURVES,
    LOGS,
    MEANS,
    STAND,
    STAND_SUMS,
    SUMS,
    TOTALS,
    TREES,
    Column,
    Row,
    named_means,
    used,
)
from arboris.outputs.layers import stem_fields
from arboris.outputs.stored import Package
from arboris.wording import first_few

#: Characters that a workbook cannot hold.
_ILLEGAL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
#: Of a column, in characters.
_NARROWEST, _WIDEST = 11, 60


@dataclass(frozen=True)
class _Block:
    """A table on a sheet."""

    title: str
    columns: Sequence[Column]
    rows: Sequence[Row]


def export_xlsx(target: Target) -> None:
    from openpyxl import Workbook

    package, basis = target.package, target.package.ledger.basis
    trees, chosen = list(package.trees(models=False)), list(package.trees(target.options.tree_ids(), models=False))
    tables, book = stand_tables(trees, basis), Workbook()
    totals = tables["totals"] or package.totals()
    summary = [
        _Block("Totals per hectare", TOTALS, totals) if totals else _Block("Sums", SUMS, [measure_sums(trees, 1e4)]),
        _Block("Means of the plots", MEANS, named_means(tables["plot_means"])),
        _Block("Logs of the trees in the totals", ASSORTMENTS, assortment_sums(trees, basis)),
        _Block("Height curves: height = 1.3 + (DBH / (a + b × DBH))²", CURVES, tables["height_curves"]),
    ]
    _write_summary(book.active, f"Tree inventory: {package.path.stem}", summary, _notes(package, trees, basis))
    stand = (STAND, tables["stand_table"]) if totals else (STAND_SUMS, sums_table(trees, basis))
    stems = [{"tree_id": tree.tree_id, **_place(target, tree), **stem_fields(tree)} for tree in chosen]
    logs = [
        {"tree_id": t.tree_id, "species": t.species, "plot": t.plot, **asdict(log)} for t in chosen for log in t.logs
    ]
    decimals = target.decimals - 3
    places = [Column(axis, axis, decimals if axis != "z" else 2, grouped=False) for axis in "xyz"]
    for block in (_Block("Stand table", *stand), _Block("Trees", [*TREES, *places], stems), _Block("Logs", LOGS, logs)):
        _write_list(book.create_sheet(block.title), block)
    if not basis.assortments:
        _cell(book["Logs"], 2, 1, "No logs were cut: run arboris update with --log-table.")
    for sheet in book:
        sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
        sheet.sheet_properties.pageSetUpPr.fitToPage = True
    book.properties.creator = "Arboris"
    with target.file(".xlsx").open("wb") as file:
        book.save(file)
    if target.options.local:
        target.record_origin()


def _place(target: Target, tree: Tree) -> Row:
    return {} if tree.position is None else dict(zip("xyz", target.place(tree.position[None])[0].tolist(), strict=True))


def _notes(package: Package, trees: Sequence[Tree], basis: Basis) -> list[str]:
    run, side = package.run, "under" if basis.is_under_bark else "over"
    scans = json.loads(run["inputs"])
    notes = [
        f"Measured by Arboris {run['arboris_version']} on {str(run['date'])[:10]}, from {first_few(scans, 3)}.",
        "SD is one standard deviation of the measurement. The sampling error comes of measuring only plots.",
        f"Timber is the wood of at least {basis.timber_min_cm:g} cm, over bark. An empty cell is not known.",
        *describe_predictions(trees),
    ]
    if basis.assortments:
        notes.append(f"Logs are valued {side} bark, by shape alone: no scan shows rot.")
    if any(plot.area_source == "scan outline" for plot in basis.plots or ()):
        notes.append("No plot boundary was given: figures per hectare hold only if the scan was clipped to the plot.")
    return notes


def _write_summary(sheet: Any, title: str, blocks: Sequence[_Block], notes: Sequence[str]) -> None:
    """The first block is turned, with a column for each plot, since it has many figures for few plots."""
    from openpyxl.styles import Alignment

    sheet.title, sheet.sheet_view.showGridLines = "Summary", False
    _cell(sheet, 1, 1, title).font = _bold(14)
    for line, note in enumerate(notes, 2):
        _cell(sheet, line, 1, note)
    line = len(notes) + 3
    for block in (block for block in blocks if block.rows):
        _cell(sheet, line, 1, block.title).font = _bold(12)
        columns = used(block.columns, block.rows)
        if block is blocks[0]:
            for down, column in enumerate(columns, line + 1):
                _cell(sheet, down, 1, column.heading)
                for across, row in enumerate(block.rows, 2):
                    cell = _cell(sheet, down, across, row[column.field], column)
                    cell.alignment = Alignment(horizontal="right", wrap_text=True)
            line += len(columns) + 2
        else:
            _write_table(sheet, line + 1, columns, block.rows)
            line += len(block.rows) + 3
    for number, (head, *_) in enumerate(sheet.iter_cols(max_row=1)):
        sheet.column_dimensions[head.column_letter].width = 20 if number else 36


def _write_list(sheet: Any, block: _Block) -> None:
    columns = used(block.columns, block.rows)
    _write_table(sheet, 1, columns, block.rows)
    sheet.freeze_panes, sheet.print_title_rows, sheet.auto_filter.ref = "B2", "1:1", sheet.dimensions
    sheet.row_dimensions[1].height = 48
    for head, column in zip(sheet[1], columns, strict=True):
        longest = max(len(text) for text in (*column.heading.split(), *(column.text(row) for row in block.rows)))
        sheet.column_dimensions[head.column_letter].width = min(max(longest + 3, _NARROWEST), _WIDEST)


def _write_table(sheet: Any, first: int, columns: Sequence[Column], rows: Sequence[Row]) -> None:
    from openpyxl.styles import Alignment, PatternFill

    for across, column in enumerate(columns, 1):
        head = _cell(sheet, first, across, column.heading)
        head.font, head.fill = _bold(11), PatternFill("solid", fgColor="E2EFDA")
        side = Alignment(horizontal="left", indent=1) if column.decimals is None else None
        head.alignment = Alignment("left" if side else "right", "top", wrap_text=True, indent=int(bool(side)))
        for down, row in enumerate(rows, first + 1):
            if (value := row.get(column.field)) is not None:
                cell = _cell(sheet, down, across, value, column)
                if side:
                    cell.alignment = side


def _bold(size: int) -> Any:
    from openpyxl.styles import Font

    return Font("Calibri", size, bold=True, family=2)


def _cell(sheet: Any, line: int, across: int, value: Any, column: Column | None = None) -> Any:
    cell = sheet.cell(line, across)
    if isinstance(value, str):
        cell.value = _ILLEGAL.sub("\ufffd", value)
        # Otherwise text that begins with = would be a formula, now or once the user has edited the cell.
        cell.data_type, cell.quotePrefix = "s", value.startswith(("=", "+", "-", "@"))
    elif value is not None and column is not None and column.decimals is not None:
        cell.value = round(value * column.factor, column.decimals)
        cell.number_format = ("#,##0" if column.grouped else "0") + ("." + "0" * column.decimals).rstrip(".")
    return cell

"""What the pages of an inventory and of growth share: their beginning and end, tables and colour keys."""

import base64
import hashlib
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files

from arboris.outputs.headings import Column, Row, used


def _asset(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


def page_head(title: str) -> str:
    digest = base64.b64encode(hashlib.sha256(_asset("page.js").encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_asset('page.css')}</style></head><body>"
    )


def page_end() -> str:
    return f"<script>{_asset('page.js')}</script></body></html>\n"


def table(columns: Sequence[Column], rows: Sequence[Row]) -> str:
    shown = used(columns, rows)
    kinds = [' class="text"' * (column.decimals is None) for column in shown]
    head = "".join(f"<th{kind}>{column.heading}" for kind, column in zip(kinds, shown, strict=True))
    body = "\n".join(
        "<tr>" + "".join(f"<td{kind}>{escape(column.text(row))}" for kind, column in zip(kinds, shown, strict=True))
        for row in rows
    )
    return f'<div class="figures"><table><thead><tr>{head}<tbody>{body}</table></div>'


def colour_key(colours: Mapping[str, str]) -> str:
    """A swatch and a name for each colour."""
    return " ".join(
        f'<span class="key" style="background:{colour}"></span> {escape(name)}' for name, colour in colours.items()
    )

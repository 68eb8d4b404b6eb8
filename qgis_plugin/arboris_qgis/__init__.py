"""Arboris as a QGIS Processing provider.

scripts/package_plugins.py adds what this folder lacks: `bridge`, the catalogue of jobs and the core's wheel.
"""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    from .plugin import Plugin

    return Plugin(iface)

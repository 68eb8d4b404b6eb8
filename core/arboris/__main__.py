from arboris.cli import run

raise SystemExit(run())

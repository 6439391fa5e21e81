"""What the benchmarks share."""

import os
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

ROOT = Path(__file__).parent.parent


def data_folder() -> Path:
    """The real data sets, which may not be redistributed."""
    return Path(os.environ.get("TVVAR_DATA", ROOT.parent / "shared/data"))


def command(name: str) -> str:
    """The path of ``tvvar`` or ``tvvar-kafka`` in this environment."""
    return str(Path(sys.executable).with_name(name))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table, ready for the docs."""
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(str(cell) for cell in row) + " |")
    print(flush=True)

"""Internal: the one reader of users' files, behind ``replay``, ``tune`` and ``feed``."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from tvvar_stream.files.options import ReadOptions

if TYPE_CHECKING:
    from tvvar_stream.files.dataset import Dataset


def read(paths: Sequence[str], options: ReadOptions) -> "Dataset":
    """Check the files from end to end and return their events. "-" is standard input."""
    from tvvar_stream.files.reader import read_files  # polars takes too long to import for --help

    return read_files(paths, options)

"""What the user can say about files, where inference is not enough."""

from dataclasses import dataclass
from typing import Literal

from tvvar_stream.config import InputSettings

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal["point", "comma"]


@dataclass(frozen=True)
class FileFlags:
    """The reader's own flags. None leaves the matter to inference."""

    columns: str | None = None
    table: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    encoding: str | None = None


@dataclass(frozen=True)
class ReadOptions:
    input: InputSettings = InputSettings()  # noqa: RUF009 (it is frozen)
    symbols: tuple[str, ...] | None = None
    flags: FileFlags = FileFlags()
    bar: str | None = None  # with a bar, rows that repeat a time can be read as ticks

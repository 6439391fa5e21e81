"""A table's columns, each with its name and first cells."""

import functools
import re
from dataclasses import dataclass

import polars as pl

from tvvar_stream._errors import InputError
from tvvar_stream._types import Floats
from tvvar_stream.config import FieldNames
from tvvar_stream.files.cells import Look, look_of
from tvvar_stream.files.grid import Grid
from tvvar_stream.files.header import Table
from tvvar_stream.files.numbers import NumberStyle, evident_mark
from tvvar_stream.files.vocabulary import key_of
from tvvar_stream.files.wording import quoted


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    name: str
    key: str  # the name as the vocabulary has it
    cells: list[str]
    look: Look  # of most cells

    @property
    def label(self) -> str:
        return f"column {self.index + 1}" + (f" ({self.name[:60]})" if self.name else "")

    @property
    def all_digits(self) -> bool:
        return all(map(str.isdigit, self.cells))

    @functools.cached_property
    def style(self) -> NumberStyle:
        return NumberStyle(evident_mark(self.cells[:50]) or "point")

    @functools.cached_property
    def numbers(self) -> Floats:
        return self.style.parse(pl.Series(self.cells)).values


def columns_of(grid: Grid, table: Table, fields: FieldNames) -> list[Column]:
    if table.names is None:
        row = table.sample[0]
        raise InputError(
            f"{grid.source.name} has no header; {grid.unit} {row.line} is "
            f"{quoted(', '.join(row.cells), 200)}. Name its columns, with - for any to skip: for example "
            f"--columns={','.join(_guess_names(row.cells))}"
        )
    mapped = {getattr(fields, role): role.rstrip("_") for role in fields.__struct_fields__}
    columns = []
    for index, name in enumerate(table.names):
        cells = [row.cell(index) for row in table.sample]
        columns.append(Column(index, name, mapped.get(name) or key_of(name), cells, _usual_look(cells)))
    return columns


def _usual_look(cells: list[str]) -> Look:
    looks: list[Look] = [look for look in map(look_of, cells) if look is not Look.MISSING]
    if not looks:
        return Look.MISSING
    look = max((Look.TIME, Look.NUMBER, Look.TEXT), key=looks.count)
    if look is Look.TEXT and 2 * sum(bool(re.search(r"\d[.,]\d", cell[:12])) for cell in cells) > len(looks):
        return Look.NUMBER  # numbers in a form that we do not know are bad cells, not text to pass over
    return look


def _guess_names(cells: list[str]) -> list[str]:
    """Good enough for an example, but not to act on: a price and a size look alike."""
    names: list[str] = []
    for cell in cells:
        look = look_of(cell)
        if look is Look.TIME or re.fullmatch(r"1\d{9}(\d{3}){0,3}(\.\d+)?", cell):
            names.append("time" if "time" not in names or ":" in cell else "-")
        elif look is Look.TEXT:
            names.append("-" if "symbol" in names or cell.lower() in ("true", "false") else "symbol")
        else:
            names.append("-" if cell.isdigit() else "")
    if names.count("time") > 1:
        names[names.index("time")] = "date"
    count = names.count("")
    if "time" not in names or (
        count > 1 and len(names) == count + 1 and ":" not in cells[0] and "-" in cells[0]
    ):
        values = [f"S{number + 1}" for number in range(count)]
    elif count >= 4:
        values = ["open", "high", "low", "close"]
    else:
        values = ["bid", "ask"] if count == 2 and "symbol" in names else ["price"]
    unused = iter(values)
    return [name or next(unused, "-") for name in names]

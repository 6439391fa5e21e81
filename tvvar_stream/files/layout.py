"""The role of each column: the time, the symbol, and the numbers to use."""

import re
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from tvvar_stream._errors import InputError
from tvvar_stream.config import FieldNames, Kind
from tvvar_stream.files import vocabulary as words
from tvvar_stream.files.cells import Look, look_of
from tvvar_stream.files.clock import numeric_form
from tvvar_stream.files.dates import spelling_of
from tvvar_stream.files.grid import Grid
from tvvar_stream.files.header import Table
from tvvar_stream.files.numbers import NumberStyle, evident_mark
from tvvar_stream.files.options import ReadOptions
from tvvar_stream.files.wording import listed, quoted


@dataclass(frozen=True, eq=False)
class Column:
    index: int
    name: str
    key: str
    cells: list[str]  # the first few
    look: Look

    @property
    def label(self) -> str:
        return f"column {self.index + 1}" + (f" ({self.name[:60]})" if self.name else "")

    def numbers(self) -> "np.ndarray[tuple[int], np.dtype[np.float64]]":
        return NumberStyle(evident_mark(self.cells) or "point").parse(pl.Series(self.cells)).values


class Series(NamedTuple):
    name: str
    columns: tuple[Column, ...]  # a bid and an ask give their middle
    field: str = ""  # one of VALUE_WORDS, where the name of the column says what it holds


@dataclass(frozen=True)
class Layout:
    time: tuple[Column, ...]
    symbol: Column | None
    series: list[Series]  # just one beside a symbol column
    columns: list[Column]
    bars: bool  # it has opens, highs and lows, so each row sums up a period

    @property
    def kind(self) -> Kind | None:
        kinds = {words.VALUE_WORDS.get(series.field) for series in self.series}
        return kinds.pop() if len(kinds) == 1 else None


def find_layout(grid: Grid, table: Table, options: ReadOptions) -> Layout:
    where = grid.source.name
    if table.names is None:
        raise _needs_names(grid, table)
    columns = [_column(index, name, table, options.input.fields) for index, name in enumerate(table.names)]
    free = [column for column in columns if column.name != "-" and (column.name or any(column.cells))]
    time = _time_columns(free)
    free = [column for column in free if column not in time and not _is_bookkeeping(column)]
    numeric = [
        column
        for column in free
        if column.look is Look.NUMBER or (column.look is Look.MISSING and column.name)
    ]
    symbol = None if table.owners else _named_symbol(free, numeric)
    numeric = [column for column in numeric if column is not symbol]
    if not any(column.look is Look.NUMBER for column in numeric) and (len(table.sample) < 50 or not numeric):
        raise InputError(f"{where} has no column of numbers among {listed(filter(None, table.names))}")
    series = _by_owner(numeric, table.owners, options.input.kind, where) if symbol is None else []
    if not series and (field := _one_asset(numeric, symbol, options.input.kind, where)):
        series = [field._replace(name=grid.source.stem)]
    series = series or _wide(numeric, where)
    if symbol is None and len(series) == 1 and not table.owners:
        symbol = _evident_symbol(free, time, series[0])
    if symbol and not time:
        raise InputError(
            f"{where} has symbols in {symbol.label} but no time; name its column time with --columns"
        )
    bars = bool(series[0].field) and len(words.RANGE_WORDS & {column.key for column in columns}) > 1
    return Layout(time, symbol, series, columns, bars)


def _column(index: int, name: str, table: Table, fields: FieldNames) -> Column:
    cells = [row.cell(index) for row in table.sample]
    looks = [look for look in map(look_of, cells) if look is not Look.MISSING]
    look = max((Look.TIME, Look.NUMBER, Look.TEXT), key=looks.count) if looks else Look.MISSING
    if look is Look.TEXT and 2 * sum(bool(re.match(r"[-+]?\d*[.,]\d", cell)) for cell in cells) > len(looks):
        look = Look.NUMBER  # numbers in a form that we do not know are bad cells, not text to pass over
    renamed = {getattr(fields, role): role.rstrip("_") for role in fields.__struct_fields__}
    return Column(index, name, renamed.get(name) or words.key_of(name), cells, look)


def _needs_names(grid: Grid, table: Table) -> InputError:
    """The example is only a guess, which is why it is not applied."""
    row = table.sample[0]
    names: list[str] = []
    for cell in row.cells:
        look = look_of(cell)
        if look is Look.TIME or re.fullmatch(r"1\d{9}(\d{3}){0,3}(\.\d+)?", cell):
            names.append("time" if "time" not in names or (look is Look.TIME and ":" in cell) else "-")
        elif look is Look.TEXT:
            names.append("-" if "symbol" in names or cell.lower() in ("true", "false") else "symbol")
        else:
            names.append("-" if cell.isdigit() or look is Look.MISSING else "")
    if names.count("time") > 1:
        names[names.index("time")] = "date"
    count = names.count("")
    usual = (
        ["open", "high", "low", "close"]
        if count >= 4
        else ["bid", "ask"]
        if "symbol" in names and count == 2
        else ["price"]
    )
    fill = iter(usual if "time" in names else [f"S{number + 1}" for number in range(count)])
    example = ",".join(name or next(fill, "-") for name in names)
    return InputError(
        f"{grid.source.name} has no header; {grid.unit} {row.line} is {quoted(', '.join(row.cells), 200)}. "
        f"Name its columns, with - for any to skip: for example --columns={example}"
    )


def _time_columns(columns: list[Column]) -> tuple[Column, ...]:
    def rank(column: Column) -> int:
        found = words.time_rank(column.key)
        return len(words.TIME_WORDS) + 1 if found is None else found

    ranked = sorted(columns, key=rank)
    texts = [column for column in ranked if column.look is Look.TIME]
    clocks = [column for column in texts if not _is_dated(column)]
    counts = [
        column for column in ranked if column.look is Look.NUMBER and _could_be_time(column, columns[0])
    ]
    by_key = {column.key: column for column in columns if column.look is Look.NUMBER}
    dated = [column for column in texts if column not in clocks]
    if not dated and "year" in by_key and "month" in by_key:
        return tuple(by_key[key] for key in ("year", "month", "day") if key in by_key)
    timed = [column for column in counts if _form(column) != "steps"]
    if date := next(iter(dated or timed), None):
        if any(":" in cell and "00:00:00" not in cell for cell in date.cells) or _form(date) == "epoch":
            return (date,)
        finer = [c for c in dated if any(":" in cell for cell in c.cells)] + [
            c for c in timed if _form(c) == "epoch"
        ]
        packed = [c for c in counts if c is not date and c.key == "time" and all(map(str.isdigit, c.cells))]
        if named := [
            column for column in finer if column is not date and rank(column) < len(words.TIME_WORDS)
        ]:
            return (named[0],)
        return (date, *(clocks or packed)[:1])
    unread = [c for c in ranked if c.look is Look.TEXT and words.time_rank(c.key) is not None]
    labels = [
        c for c in columns[:1] if c.look is Look.TEXT and all(re.search(r"\d\D+\d", cell) for cell in c.cells)
    ]
    return tuple((clocks or unread or counts or labels)[:1])


def _is_dated(column: Column) -> bool:
    spellings = (spelling_of(cell) for cell in column.cells if look_of(cell) is Look.TIME)
    return any(spelling and spelling.dated for spelling in spellings)


def _form(column: Column) -> str | None:
    if column.look is not Look.NUMBER:
        return "dates"
    clock = numeric_form(column.key, pl.Series(column.cells))
    return clock and clock.form


def _could_be_time(column: Column, first: Column) -> bool:
    """Some tickers are words for time, such as T and DAY, so for those the numbers must fit too."""
    rank = words.time_rank(column.key)
    if rank is None and (column is not first or words.is_field(column.key)):
        return False
    if rank is not None and rank < words.TIME_WORDS.index("data"):
        return True
    numbers = column.numbers()
    steps = np.diff(numbers[np.isfinite(numbers)])
    ordered = max((steps >= 0).mean(), (steps <= 0).mean()) > 0.95 if len(steps) else False
    whole = bool((numbers == np.round(numbers)).mean() > 0.95)
    if rank is not None and column.name.islower() and (whole or ordered):
        return True
    if rank is not None or column.key in words.INDEX_WORDS:
        return ordered and (whole or _form(column) != "steps")
    counts_rows = len(steps) > 1 and numbers[0] in (0, 1) and bool((steps == 1).all())
    return counts_rows or (ordered and _form(column) in ("dates", "epoch"))


def _is_bookkeeping(column: Column) -> bool:
    """A row number, or a second time."""
    if column.look is not Look.NUMBER:
        return False
    if column.key in words.INDEX_WORDS or words.time_rank(column.key) is not None:
        return all(cell.isdigit() for cell in column.cells) or (column.key != "" and _form(column) == "epoch")
    return False


def _named_symbol(columns: list[Column], numeric: list[Column]) -> Column | None:
    """A column of numbers holds symbols only if they are whole, as Tokyo's are."""
    for word in words.SYMBOL_WORDS:
        for column in columns:
            plausible = column.look is not Look.NUMBER or not any("." in cell for cell in column.cells)
            if column.key == word and plausible and any(column.cells) and numeric != [column]:
                return column
    return None


def _evident_symbol(columns: list[Column], time: tuple[Column, ...], series: Series) -> Column | None:
    """A text column of any name, if it tells apart rows of one time or numbers of different sizes."""
    moments = list(zip(*(column.cells for column in time), strict=True))
    numbers = series.columns[0].numbers()
    for column in columns:
        if column.look is not Look.TEXT or not time or column.key == "side":
            continue
        names = np.unique(column.cells, return_inverse=True)[1]
        if not 1 < names.max() + 1 < len(names):
            continue
        if len(set(moments)) < len(set(zip(moments, names, strict=True))) == len(moments):
            return column
        order = np.argsort(names, kind="stable")
        within = np.abs(np.diff(numbers[order]))[np.diff(names[order]) == 0]
        across = np.abs(np.diff(numbers))[np.diff(names) != 0]
        if np.nansum(across) / len(across) > 10 * np.nansum(within) / len(within) > 0:
            return column
    return None


def _best_field(fields: dict[str, Column], kind: Kind | None) -> Series | None:
    """The adjusted close, else the close, and so on. ``--kind`` may ask for returns instead."""
    keys = {word: ("bid", "ask") if word == words.QUOTE else (word,) for word in words.VALUE_WORDS}
    found = [word for word, needed in keys.items() if all(key in fields for key in needed)]
    filled = [word for word in found if all(fields[key].look is Look.NUMBER for key in keys[word])] or found
    if word := next(
        iter([word for word in filled if kind and words.VALUE_WORDS[word] == kind] or filled), None
    ):
        return Series("", tuple(fields[key] for key in keys[word]), word)
    return None


def _by_owner(columns: list[Column], owners: list[str] | None, kind: Kind | None, where: str) -> list[Series]:
    """One series for each symbol, where symbols have several columns each."""
    assets: dict[str, dict[str, Column]] = {}
    others = []
    for column in columns:
        pair = (owners[column.index], column.name) if owners else words.split_name(column.name)
        if pair and (owners or not words.is_field(column.name) or not words.is_field(pair[0])):
            assets.setdefault(pair[0], {})[words.key_of(pair[1])] = column
        else:
            others.append(column)
    best = {symbol: _best_field(fields, kind) for symbol, fields in assets.items()}
    if owners and (lacking := [symbol for symbol, series in best.items() if series is None]):
        raise InputError(f"{where} has no close, price or return for {listed(lacking)}")
    several = any(best[symbol] and len(fields) > 1 for symbol, fields in assets.items())
    tuples = all(column.name.startswith("('") for column in columns)
    if not owners and (not (several or tuples) or any(column.key in words.VALUE_WORDS for column in others)):
        return []
    found = [series._replace(name=symbol) for symbol, series in best.items() if series]
    return found + [Series(column.name, (column,)) for column in others if not words.is_volume(column.name)]


def _one_asset(columns: list[Column], symbol: Column | None, kind: Kind | None, where: str) -> Series | None:
    """The one column to use, if the columns are fields of an asset rather than assets."""
    fields = {column.key: column for column in reversed(columns)}
    best = _best_field(fields, kind)
    unknown = [column for column in columns if not words.is_field(column.key)]
    if best and (symbol or not unknown or best.field not in words.DOUBTFUL_WORDS or "open" in fields):
        if len(twins := [column for column in columns if column.key == best.field]) > 1:
            raise InputError(
                f"{where}: {twins[0].label} and {twins[1].label} have one name; rename with --columns"
            )
        return best
    if symbol and len(filled := [column for column in unknown if column.look is Look.NUMBER]) == 1:
        return Series("", (filled[0],))
    if symbol or len(words.RANGE_WORDS & fields.keys()) == len(words.RANGE_WORDS):
        raise InputError(
            f"{where}: none of {listed(column.name for column in columns)} is a close, price, return or value; "
            "give the one to use such a name with --columns"
        )
    return None


def _wide(columns: list[Column], where: str) -> list[Series]:
    named: dict[str, Column] = {}
    for column in columns:
        if not column.name:
            raise InputError(
                f"{where}: {column.label} has numbers but no name; give one, or -, with --columns"
            )
        if not words.is_volume(column.name) and named.setdefault(column.name, column) is not column:
            raise InputError(
                f"{where}: {named[column.name].label} and {column.label} have one name; rename with --columns"
            )
    if not named:
        raise InputError(f"{where} has volumes but no prices or returns")
    return [Series(name, (column,)) for name, column in named.items()]

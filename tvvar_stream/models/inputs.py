"""From users' dicts, frames and arrays to checked rows of floats, with NaN for what is missing."""

import math
import reprlib
import struct
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Integral, Real
from operator import itemgetter
from typing import Any, Literal, TypeAlias

import numpy as np

from tvvar_stream._errors import InputError
from tvvar_stream._types import Floats
from tvvar_stream.models.checks import NotANumberError

Names: TypeAlias = tuple[Hashable, ...]
Row: TypeAlias = Mapping[Any, Any]
Role: TypeAlias = Literal["series", "feature"]

# The filters form fourth powers of ratios of values, and those must not overflow.
LARGEST_VALUE = 1e30

_only_floats = frozenset({float, np.float64}).issuperset


class Columns:
    """The names that a model knows, in its order, and a buffer for one row of their values."""

    def __init__(self, names: Iterable[Hashable] = ()) -> None:
        self.names: Names = tuple(names)
        self.position = {name: place for place, name in enumerate(self.names)}
        self.row: Floats = np.zeros(len(self.names))
        self._pick = itemgetter(*self.names) if len(self.names) > 1 else None
        self._pack = struct.Struct(f"{len(self.names)}d").pack_into

    def take(self, given: Row | None) -> bool:
        """Fill the buffer if ``given`` is the usual case: a dict of ordinary floats for just these names."""
        if type(given) is not dict or len(given) != len(self.names):
            return False
        try:
            values = self._pick(given) if self._pick else [given[name] for name in self.names]
        except KeyError:
            return False
        if not (_only_floats(map(type, values)) and math.hypot(*values) <= LARGEST_VALUE):
            return False
        self._pack(self.row, 0, *values)
        return True

    def arrange(self, values: Mapping[Hashable, float], absent: float) -> Floats:
        return np.array([values.get(name, absent) for name in self.names], dtype=np.float64)

    def newcomers(self, names: Iterable[Hashable]) -> list[Hashable]:
        """The unknown names, sorted so that the order of keys never matters."""
        return sorted((name for name in names if name not in self.position), key=_sort_key)


def _sort_key(name: Hashable) -> tuple[int, int | str]:
    if isinstance(name, Integral):
        return 0, int(name)
    return (1, name) if isinstance(name, str) else (2, repr(name))


def read_row(given: Row | None, role: Role) -> dict[Hashable, float]:
    """The values that are present."""
    if given is None and role == "feature":
        return {}
    if given is None or not hasattr(given, "items"):
        argument = "y" if role == "series" else "x"
        raise NotANumberError(
            f"{argument} must be a dict from {role} names to numbers, got {reprlib.repr(given)}"
        )
    values = {}
    for name, value in given.items():
        if type(value) is not float or abs(value) > LARGEST_VALUE:
            value = _read_value(value, name, role)
        if not math.isnan(value):
            values[name] = value
    return values


def _read_value(value: Any, name: Hashable, role: Role, place: str = "") -> float:
    if value is None or value is getattr(sys.modules.get("pandas"), "NA", None):
        return math.nan
    flag = isinstance(value, bool | np.bool_)
    numeric = role == "feature" if flag else isinstance(value, Real | Decimal)
    numeric = numeric and not isinstance(value, np.timedelta64)
    try:
        if numeric and not abs(float(value)) > LARGEST_VALUE:
            return float(value)
        shown = reprlib.repr(value.item() if isinstance(value, np.floating) else value)
    except OverflowError:
        shown = "a number too large for a float"
    raise (InputError if numeric else NotANumberError)(
        f"{role} {name!r}{place} must be a finite number from -{LARGEST_VALUE:g} to {LARGEST_VALUE:g}, "
        f"or None or NaN if it is missing, got {shown}"
    )


def read_table(table: Any, role: Role, known: Names) -> tuple[Names, Floats]:
    """The column names and values of a frame, or of an array, whose columns are named 0, 1, ..."""
    if hasattr(table, "columns"):
        names, columns = _frame_columns(table)
        values = np.empty((len(table), len(names)))
    else:
        array = _as_array(table, role, known)
        if array.dtype == np.float64 and not _too_large(array):
            return tuple(range(array.shape[1])), array
        names, columns, values = tuple(range(array.shape[1])), list(array.T), np.empty(array.shape)
    for place, (name, column) in enumerate(zip(names, columns, strict=True)):
        if column.dtype.kind in "fiu" and not _too_large(column):
            values[:, place] = column
        else:
            values[:, place] = [
                _read_value(cell, name, role, f" in row {row}") for row, cell in enumerate(column)
            ]
    return names, values


def check_range(names: Names, rows: Floats) -> None:
    if (np.abs(rows) > LARGEST_VALUE).any():
        for row in rows:
            read_row(dict(zip(names, row, strict=True)), "series")


def _too_large(values: Any) -> bool:
    most, least = np.fmax.reduce(values, None, initial=0), np.fmin.reduce(values, None, initial=0)
    return max(float(most), -float(least)) > LARGEST_VALUE


def _frame_columns(table: Any) -> tuple[Names, Sequence[Any]]:
    import narwhals

    frame = narwhals.from_native(table, eager_only=True)
    return tuple(frame.columns), [column.to_numpy() for column in frame.iter_columns()]


def _as_array(table: Any, role: Role, known: Names) -> Any:
    argument = "y" if role == "series" else "X"
    if hasattr(table, "mask") and isinstance(table, np.ndarray):
        table = np.where(table.mask, None, np.asarray(table))
    # Without dtype=object, numpy would turn a True among numbers into 1.0.
    array = np.asarray(table) if isinstance(table, np.ndarray) else np.array(table, dtype=object)
    if array.ndim != 2:
        raise InputError(
            f"{argument} must be a frame or a 2-D array with one column for each {role}, got shape {array.shape}"
        )
    if not all(isinstance(name, Integral) for name in known):
        raise InputError(
            f"{argument} is an array without column names, but the model knows {reprlib.repr(known)}: "
            "pass a frame with those names"
        )
    return array

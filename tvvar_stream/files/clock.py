"""The time column: how it is written, and reading it as nanoseconds since the epoch."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Literal, NamedTuple

import numpy as np
import polars as pl

from tvvar_stream._errors import InputError
from tvvar_stream._types import Bools, Ints
from tvvar_stream.files.cells import Look, look_of
from tvvar_stream.files.dates import CENTURY_TURN, parse_dates, spelling_of
from tvvar_stream.files.numbers import NumberStyle, evident_mark
from tvvar_stream.files.options import DateOrder, ReadOptions
from tvvar_stream.files.vocabulary import DATE_WORDS, key_of
from tvvar_stream.files.wording import quoted
from tvvar_stream.stream.times import DAY, EARLIEST, HOUR, LATEST, MINUTE, SECOND

Form = Literal["dates", "times of day", "epoch", "spreadsheet dates", "seconds of the day", "steps"]

_UNIT_NAMES = {SECOND: "s", 10**6: "ms", 10**3: "µs", 1: "ns"}
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_SMALLEST_EPOCH = 10**8  # March 1973 in seconds; smaller numbers count steps
_SPREADSHEET_1970 = 25569


class Times(NamedTuple):
    time: Ints
    valid: Bools


@dataclass(frozen=True)
class Clock:
    form: Form
    zone: str = "UTC"
    order: DateOrder | None = None
    unit: int = SECOND  # of a number
    style: NumberStyle = NumberStyle()
    clock_digits: int = 0  # of a time of day written 93000, in a column of its own
    short_years: bool = False
    modern: bool = False  # epochs start well after 1970, so one in January 1970 is in another unit
    midnight_offsets: frozenset[int] = frozenset()  # of dates written as midnight with a UTC offset
    calendar_only: bool = False  # ignore those offsets

    @property
    def timed(self) -> bool:
        return self.form != "steps"

    @property
    def cycle(self) -> int | None:
        """The period after which the same text stands for another time."""
        if self.form in ("times of day", "seconds of the day"):
            return DAY
        return 36525 * DAY if self.short_years else None

    def describe(self) -> str:
        details = [f"epoch {_UNIT_NAMES[self.unit]}" if self.form == "epoch" else self.form]
        details += [_ORDER_NAMES[self.order]] if self.order else []
        details += [f"years {1900 + CENTURY_TURN} to {1999 + CENTURY_TURN}"] if self.short_years else []
        details += ["placed on 1970-01-01"] if self.cycle == DAY else []
        details += ["UTC offsets dropped to line up the days"] if self.calendar_only else []
        details += [f"{self.zone} unless stated"] if self.form not in ("epoch", "steps") else []
        return ", ".join(details)

    def parse(self, columns: Sequence[pl.Series]) -> Times:
        if len(columns) == 1 and isinstance(columns[0].dtype, pl.Datetime):
            return self._stored(columns[0], columns[0].dtype)
        cells = joined(columns, self.clock_digits)
        if self.form in ("dates", "times of day"):
            local, offset, zoned, valid = parse_dates(cells, self.order, dated=self.form == "dates")
            if self.calendar_only or not zoned.any():
                return self._in_zone(local, valid)
            time, known = self._in_zone(local, valid & ~zoned)
            return Times(np.where(zoned, local - offset, time), known | (valid & zoned))
        time, valid = _scaled(cells, self.unit, self.style)
        if self.form == "spreadsheet dates":  # these hold milliseconds at best
            return self._in_zone((time + 500_000) // 10**6 * 10**6 - _SPREADSHEET_1970 * DAY, valid)
        if self.modern and time.min() < 30 * DAY:
            valid &= (np.abs(time) > 30 * DAY) | (time % MINUTE == 0)
        return self._in_zone(time, valid) if self.form == "seconds of the day" else Times(time, valid)

    def fault(self, columns: Sequence[pl.Series]) -> str:
        """Why the one cell in ``columns`` is not valid."""
        cell = (joined(columns, self.clock_digits)[0] or "").strip()
        if not cell:
            return "the time is missing"
        if replace(self, zone="UTC").parse(columns).valid[0]:
            return f"{quoted(cell)} falls in a clock change in {self.zone}, so it needs its UTC offset"
        spelling = spelling_of(cell)
        if self.form == "dates" and spelling and spelling.needs_order:
            known = f"with the {_ORDER_NAMES[self.order]}" if self.order else "like those above it"
            return f"{quoted(cell)} is not a date {known}; --date-order sets the order"
        if self.form == "dates":
            return f"{quoted(cell)} is not a date from 1701 to 2238"
        return f"{quoted(cell)} is not a time like those above it ({self.describe()})"

    def _stored(self, column: pl.Series, dtype: pl.Datetime) -> Times:
        if self.calendar_only:
            column = column.dt.replace_time_zone(None)
        unit = {"ms": 10**6, "us": 10**3, "ns": 1}[dtype.time_unit]
        time, valid = _within_range(column.to_physical(), unit)
        return (
            Times(time, valid) if dtype.time_zone and not self.calendar_only else self._in_zone(time, valid)
        )

    def _in_zone(self, local: Ints, valid: Bools) -> Times:
        if self.zone == "UTC":
            return Times(local, valid)
        naive = pl.Series(np.where(valid, local, 0)).cast(pl.Datetime("ns"))
        placed = naive.dt.replace_time_zone(self.zone, ambiguous="null", non_existent="null").to_physical()
        return Times(placed.fill_null(0).to_numpy(), valid & placed.is_not_null().to_numpy())


def joined(columns: Sequence[pl.Series], clock_digits: int = 0) -> pl.Series:
    """One text from a column, from a date and a time of day, or from a year, a month and a day."""
    first, *others = (column.cast(pl.String) for column in columns)
    for other in others:
        first, other = first.str.strip_chars(), other.str.strip_chars()
        if clock_digits:
            other = other.str.zfill(clock_digits)
        is_clock = clock_digits or other.str.contains(":", literal=True).any()
        if is_clock:
            first = first.str.replace(r"[ T]00:00:00(\.0+)?$", "")
        first = first + (" " if is_clock else "-") + other
    return first


def _within_range(counts: pl.Series, unit: int) -> Times:
    numbers = counts.fill_null(np.iinfo(np.int64).max).to_numpy()
    valid = (numbers > EARLIEST // unit) & (numbers < LATEST // unit)
    return Times(numbers * unit, valid)


def _scaled(cells: pl.Series, unit: int, style: NumberStyle) -> Times:
    """Decimal text times ``unit``. A float would lose the nanoseconds."""
    whole = cells.cast(pl.Int64, strict=False)
    if whole.null_count() == cells.null_count():
        return _within_range(whole, unit)
    text = cells.str.strip_chars()
    if style.mark == "comma" or text.cast(pl.Float64, strict=False).null_count() > text.null_count():
        text = style.undress(text)
    if text.str.contains("[eE]").any():
        text = pl.Series([_positional(cell) for cell in text], dtype=pl.String)
    digits, decimals = text.str.splitn(".", 2).struct.unnest().get_columns()
    time, valid = _within_range(digits.cast(pl.Int64, strict=False), unit)
    fraction = ("0." + decimals).cast(pl.Float64, strict=False).fill_null(0).to_numpy()
    sign = np.where(digits.str.starts_with("-").fill_null(False).to_numpy(), -1, 1)
    return Times(time + sign * np.rint(fraction * unit).astype(np.int64), valid)


def _positional(cell: str | None) -> str | None:
    return f"{Decimal(cell):f}" if cell and re.fullmatch(r"[-+]?[\d.]+([eE][-+]?\d\d?)?", cell) else None


def numeric_form(name: str, cells: pl.Series, mark_hint: NumberStyle | None = None) -> Clock | None:
    """What a column of numbers would be as a time; None if it could be either of two things."""
    style = mark_hint or NumberStyle(evident_mark(cells.drop_nulls()) or "point")
    numbers = style.parse(cells).values
    numbers = numbers[np.isfinite(numbers)]
    size, key = float(np.median(np.abs(numbers))) if len(numbers) else 0.0, key_of(name)
    digits = cells.filter(cells.str.contains(r"^\d+$"))
    lengths = set(digits.str.len_bytes())
    counting = len(numbers) > 1 and bool((np.abs(np.diff(numbers)) == 1).all())
    calendar = key.endswith(DATE_WORDS) or key in ("", "year", "month", "period")
    if len(lengths) == 1 and 2 * len(digits) > len(cells):
        real = parse_dates(digits, None).valid.mean() > 0.9 and 1800 <= int(digits[0][:4]) <= 2100
        if real and (lengths <= {6, 8, 12, 14, 17} or (lengths == {4} and calendar)):
            return Clock("dates")
    if len(numbers) and np.abs(numbers).max() >= _SMALLEST_EPOCH and size >= _SMALLEST_EPOCH / 100:
        size = max(size, float(np.quantile(np.abs(numbers), 0.9, method="lower")))
        unit = SECOND if size < 1e10 else 10**6 if size < 1e13 else 10**3 if size < 1e16 else 1
        return Clock("epoch", unit=unit, style=style, modern=bool(np.median(numbers) * unit > 365 * DAY))
    if key == "seconds":
        return Clock("seconds of the day", style=style)
    if key.endswith(DATE_WORDS) and size >= 3000:
        return Clock("spreadsheet dates", unit=DAY, style=style) if size < 80_000 else None
    if 20_000 <= size < 80_000 and not counting and key not in ("t", "step"):
        return Clock("spreadsheet dates", unit=DAY, style=style) if key != "time" else None
    return Clock("steps", style=style)


def infer_clock(
    name: str,
    sample: Sequence[pl.Series],
    everything: Callable[[], Iterable[Sequence[pl.Series]]],
    options: ReadOptions,
    where: str,
) -> Clock:
    """From the first cells. ``everything`` is read only if those leave the order of day and month open."""
    looks = [look_of(cell) for cell in sample[-1]]
    numeric = looks.count(Look.NUMBER) > looks.count(Look.TIME)
    if numeric and len(sample) == 1:
        clock = numeric_form(name, sample[0])
        if clock is None:
            raise InputError(
                f"{where}: cannot tell what time {quoted(sample[0][0])} is. With --columns, name the column date "
                "for spreadsheet dates, seconds for seconds after midnight, or step for a counter"
            )
        if (
            all(re.fullmatch(r"\d[.,]\d{1,5}E\+\d\d", cell) for cell in sample[0])
            and sample[0].is_duplicated().any()
        ):
            raise InputError(
                f"{where}: a spreadsheet has rounded the times, as in {sample[0][0]}; export them again"
            )
        return replace(clock, zone=options.input.timezone)
    longest = max(map(len, sample[-1]))
    digits = 0 if not numeric or longest <= 2 and sample[-1].max() != "0" else 4 if longest <= 4 else 6
    cells = joined(sample, digits)
    spellings = [
        spelling for cell in set(cells.str.replace_all(r"\d", "0")) if (spelling := spelling_of(cell))
    ]
    clock = Clock(
        "times of day" if spellings and not any(spelling.dated for spelling in spellings) else "dates",
        options.input.timezone,
        clock_digits=digits,
        short_years=any(spelling.short_year for spelling in spellings),
    )
    if any(spelling.needs_order for spelling in spellings):
        later = (joined(columns, digits) for columns in everything())
        clock = replace(clock, order=options.flags.date_order or _find_order(cells, later, where))
    local, offset, zoned, valid = parse_dates(cells, clock.order)
    if valid.any() and zoned[valid].all() and not (local[valid] % DAY).any():
        clock = replace(clock, midnight_offsets=frozenset((offset[valid] // HOUR).tolist()))
    return clock


def _find_order(first: pl.Series, later: Iterable[pl.Series], where: str) -> DateOrder:
    orders = _best_orders(first, ["dmy", "mdy", "ymd"])
    if len(orders) > 1:
        for cells in later:
            if len(orders := _best_orders(cells, orders)) == 1:
                break
        else:
            choices = " or ".join(f"--date-order {order} ({_ORDER_NAMES[order]})" for order in orders)
            raise InputError(f"{where}: dates such as {quoted(first[0])} are ambiguous; give {choices}")
    return orders[0]


def _best_orders(cells: pl.Series, orders: list[DateOrder]) -> list[DateOrder]:
    """Those that make real dates of the most cells."""
    read = {order: parse_dates(cells, order) for order in orders}
    most = max(moments.valid.sum() for moments in read.values())
    orders = [order for order in orders if read[order].valid.sum() == most]
    if "ymd" in orders and len(orders) > 1:
        # 24/01/13 is a date with the day or the year first, but the wrong reading leaps about.
        travel = {
            order: np.abs(np.diff(read[order].local[read[order].valid] // DAY)).sum() for order in orders
        }
        others: list[DateOrder] = [order for order in orders if order != "ymd"]
        least = min(travel[order] for order in others)
        wanders = (
            {order: travel[order] > np.ptp(read[order].local[read[order].valid] // DAY) for order in orders}
            if most
            else {}
        )
        if wanders.get("ymd") and travel["ymd"] > 3 * least:
            return others
        if wanders and all(wanders[order] for order in others) and least > 3 * travel["ymd"]:
            return ["ymd"]
    return orders

"""A short cut past the general decoder, for records that hold nothing but well-formed ticks.

It gives the very events that the general decoder would, and leaves anything else to it.
"""

from collections.abc import Sequence
from itertools import chain
from typing import Annotated

import msgspec
import numpy as np

from tvvar_stream._types import Ints
from tvvar_stream.config import MAX_SYMBOL_LENGTH, FieldNames, InputSettings
from tvvar_stream.stream.events import PRICE, RETURN, Events
from tvvar_stream.stream.moments import parse_time
from tvvar_stream.stream.times import zone_named


class _Tick(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    time: int | str
    symbol: Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_SYMBOL_LENGTH)]
    price: Annotated[float, msgspec.Meta(gt=0)] = np.nan
    return_: Annotated[float, msgspec.Meta(ge=-1)] = msgspec.field(default=np.nan, name="return")
    size: float = 0.0  # unused, but most real ticks have it


_parse = msgspec.json.Decoder(_Tick | list[_Tick]).decode


def decode_plain(
    payloads: Sequence[bytes], origins: Sequence[int], settings: InputSettings, converted: bool
) -> Events | None:
    """None unless every record is a tick, or an array of them, that needs no mapping and no conversion."""
    mapped = settings.preset or settings.fields != FieldNames()
    if not converted and (mapped or settings.percent or settings.kind == "log-returns"):
        return None
    try:
        records = [each if isinstance(each, list) else [each] for each in map(_parse, payloads)]
        ticks = list(chain.from_iterable(records))
        times = _times([tick.time for tick in ticks], settings.timezone)
    except (ValueError, OverflowError):
        return None
    prices, returns = np.array([tick.price for tick in ticks]), np.array([tick.return_ for tick in ticks])
    priced = np.isnan(returns)
    if (priced == np.isnan(prices)).any():
        return None
    symbols = [tick.symbol for tick in ticks]
    numbers = {name: number for number, name in enumerate(dict.fromkeys(symbols))}
    return Events(
        time=times,
        kind=np.where(priced, PRICE, RETURN).astype(np.uint8),
        symbol=np.fromiter(map(numbers.__getitem__, symbols), np.int64, len(ticks)),
        value=np.where(priced, prices, returns),
        origin=np.repeat(np.array(origins, np.int64), list(map(len, records))),
        names=tuple(numbers),
    )


def _times(stamps: list[int | str], timezone: str) -> Ints:
    """Epochs that lie between two with the same unit have that unit too."""
    zone = zone_named(timezone)
    if set(map(type, stamps)) == {int}:
        counts = np.array(stamps, np.int64)
        least, most = int(counts.min()), int(counts.max())
        if least > 0 and (unit := parse_time(least, zone) // least) == parse_time(most, zone) // most:
            return counts * unit
    return np.array([parse_time(stamp, zone) for stamp in stamps], np.int64)

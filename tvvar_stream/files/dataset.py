"""What the reader hands to a command."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

from tvvar_stream.config import Kind
from tvvar_stream.stream.events import Events, split_origin


@dataclass(frozen=True)
class Dataset:
    """Checked input. Leaving the context deletes the temporary file that holds it."""

    batches: Callable[[], Iterator[Events]]  # from the start at each call; rows are never split
    close: Callable[[], None]
    size: int  # events in all
    kind: Kind
    percent: bool  # as in the file; the events hold simple fractions
    ticks: bool  # single ticks, which need a bar, rather than rows
    suggested_bar: str | None
    timed: bool  # if not, step n is n seconds after the epoch
    notes: list[str]  # what was inferred
    places: list[str]  # "prices.csv line", for each source

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def place(self, origin: int) -> str:
        return place_of(self.places, origin)


def place_of(places: list[str], origin: int) -> str:
    source, line = split_origin(origin)
    return f"{places[source] if source < len(places) else 'an earlier file, line'} {line}"

"""Following a universe's committed output, each forecast together with its weights."""

import math
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing
from typing import Any, Generic, NamedTuple, TypeVar

import msgspec
from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from kafka.admin import OffsetSpec

from consumers.connection import KafkaSettings, client_options
from consumers.display import Bar, Forecast, Weights, print_json, print_lines, show_table
from tvvar_stream._errors import InputError
from tvvar_stream._tables import suggest
from tvvar_stream.cli._common import note

_Record = TypeVar("_Record", Forecast, Weights)

_POLL_MS = 200
_LOOK_BACK = 8  # offsets, and the factor by which to widen: markers and aborted records take some
_MARKER_SECONDS = 2.0


class TailOptions(NamedTuple):
    from_beginning: bool = False
    limit: int | None = None  # of forecasts
    idle: float | None = None
    as_json: bool = False


def tail_universe(kafka: KafkaSettings, name: str, options: TailOptions) -> None:
    show = print_json if options.as_json else show_table if sys.stdout.isatty() else print_lines
    patience = options.idle or math.inf
    with KafkaAdminClient(**client_options(kafka)) as admin:
        is_new = _await_topics(admin, name, patience)
        with (
            closing(_Topic(kafka, admin, f"{name}.forecasts", Forecast)) as forecasts,
            closing(_Topic(kafka, admin, f"{name}.weights", Weights)) as weights,
        ):
            if not (options.from_beginning or is_new):
                weights.skip_to_latest()  # first, so that it cannot be ahead of the forecasts
                forecasts.skip_to_latest()
            show(_bars(forecasts, weights, options.limit or math.inf, patience))


def _await_topics(admin: Any, name: str, patience: float) -> bool:
    """Whether there was a wait, as when the service is still starting."""
    wanted = {f"{name}.forecasts", f"{name}.weights"}
    deadline, waited = time.monotonic() + patience, False
    while not wanted <= set(topics := admin.list_topics()):
        others = [topic.removesuffix(".forecasts") for topic in topics if topic.endswith(".forecasts")]
        absence = f"universe {name!r} has no output topics" + (f"; {suggest(name, others)}" if others else "")
        if time.monotonic() > deadline:
            raise InputError(absence)
        if not waited:
            note(f"Waiting, since {absence}")
        waited = True
        time.sleep(_POLL_MS / 1000)
    admin.wait_for_topics(wanted)
    return waited


def _bars(
    forecasts: "_Topic[Forecast]", weights: "_Topic[Weights]", count: float, patience: float
) -> Iterator[list[Bar]]:
    """What each poll brings, which may be nothing."""
    deadline = time.monotonic() + patience
    while count > 0 and time.monotonic() < deadline:
        if not forecasts.queue:
            forecasts.poll()
        if forecasts.queue:
            weights.read_through(forecasts.queue[-1][0].seq)
        bars = []
        while forecasts.queue and count > 0:
            forecast, raw = forecasts.queue.popleft()
            if found := weights.take(forecast.seq):
                bars.append(Bar(forecast, found[0], (raw, found[1])))
            else:
                bars.append(Bar(forecast, None, (raw,)))
            count -= 1
        yield bars
        if bars:
            deadline = time.monotonic() + patience


class _Topic(Generic[_Record]):
    """One output topic's committed records. It joins no group and commits nothing."""

    def __init__(self, kafka: KafkaSettings, admin: Any, topic: str, kind: type[_Record]) -> None:
        self.queue: deque[tuple[_Record, bytes]] = deque()
        self._admin = admin
        self._kind: type[_Record] = kind
        self._consumer = KafkaConsumer(
            **client_options(kafka),
            isolation_level="read_committed",
            auto_offset_reset="earliest",
            enable_auto_commit=False,
            allow_auto_create_topics=False,
            fetch_max_wait_ms=_POLL_MS // 2,  # a request for offsets waits behind a fetch
        )
        described = admin.describe_topics([topic])[0]["partitions"]
        self._partitions = [TopicPartition(topic, number) for number in range(len(described))]
        self._consumer.assign(self._partitions)

    def poll(self) -> None:
        for records in self._consumer.poll(_POLL_MS).values():
            for record in records:
                try:
                    self.queue.append(
                        (msgspec.json.decode(record.value or b"", type=self._kind), record.value)
                    )
                except (ValueError, RecursionError) as error:
                    note(f"warning: skipped offset {record.offset} of {record.topic}: {error}")

    def skip_to_latest(self) -> None:
        """Leave only the last record in the queue."""
        starts = self._consumer.beginning_offsets(self._partitions)
        ends = self._consumer.end_offsets(self._partitions)
        back = 1
        while not self.queue and back <= max(ends[each] - starts[each] for each in ends):
            back *= _LOOK_BACK
            for partition, end in ends.items():
                self._consumer.seek(partition, max(starts[partition], end - back))
            while not self._reached(ends):
                self.poll()
        while len(self.queue) > 1:
            self.queue.popleft()

    def read_through(self, seq: int) -> None:
        """Read until the record ``seq``, whose transaction is committed, is in the queue or cannot exist.

        That transaction's marker may reach this topic a moment after the other. A transaction that stays
        open here for longer is a later one.
        """
        written = None
        deadline = time.monotonic() + _MARKER_SECONDS
        while not (self.queue and self.queue[-1][0].seq >= seq):
            if written is None:
                found = self._admin.list_partition_offsets(dict.fromkeys(self._partitions, OffsetSpec.LATEST))
                written = {partition: latest.offset for partition, latest in found.items()}
            if self._reached(written):
                return
            if time.monotonic() > deadline and self._reached(self._consumer.end_offsets(self._partitions)):
                return
            self.poll()

    def take(self, seq: int) -> tuple[_Record, bytes] | None:
        while self.queue and self.queue[0][0].seq < seq:
            self.queue.popleft()
        return self.queue.popleft() if self.queue and self.queue[0][0].seq == seq else None

    def close(self) -> None:
        self._consumer.close(autocommit=False)

    def _reached(self, ends: dict[Any, int]) -> bool:
        return all(self._consumer.position(partition) >= end for partition, end in ends.items())

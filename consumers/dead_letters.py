"""Dead letters: rejected input, with why and where from."""

import base64
import codecs
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import msgspec

from tvvar_stream.stream.events import Rejection

MOST_PAYLOAD_BYTES = 16 << 10
MOST_EVENTS = 100
_MOST_REASON = 2000


class Origin(NamedTuple):
    """All None for an event that a warm start brought from a file."""

    topic: str | None = None
    partition: int | None = None
    offset: int | None = None
    payload: bytes | None = None


def dead_letters(
    universe: str, rejections: Iterable[Rejection], trace: Callable[[int], Origin]
) -> Iterator[bytes]:
    """One for each record and cause, so that a bad array cannot make far more output than it was input."""
    alike: dict[tuple[int, str], list[Rejection]] = {}
    for rejection in rejections:
        alike.setdefault((rejection.origin, rejection.cause), []).append(rejection)
    for (number, cause), group in alike.items():
        origin = trace(number)
        letter = {
            "version": 1,
            "universe": universe,
            "cause": cause,
            "reason": group[0].reason[:_MOST_REASON],
            "topic": origin.topic,
            "partition": origin.partition,
            "offset": origin.offset,
            "count": len(group),
            "events": [rejection.event for rejection in group[:MOST_EVENTS] if rejection.event],
        }
        yield msgspec.json.encode(letter | _described(origin.payload))


def _described(payload: bytes | None) -> dict[str, Any]:
    if payload is None:
        return {"payload": None, "payload_encoding": None, "payload_truncated": False}
    head, cut = payload[:MOST_PAYLOAD_BYTES], len(payload) > MOST_PAYLOAD_BYTES
    try:
        text, encoding = codecs.getincrementaldecoder("utf-8")().decode(head, final=not cut), "utf-8"
    except UnicodeDecodeError:
        text, encoding = base64.b64encode(head).decode(), "base64"
    return {"payload": text, "payload_encoding": encoding, "payload_truncated": cut}

"""Models as stored state, and one error for state that is whole but not what we wrote."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import tvvar_stream
from tvvar_stream._errors import CheckpointError

if TYPE_CHECKING:
    from tvvar_stream._types import State
    from tvvar_stream.models.base import OnlineVAR

_MODELS = ("TVVAR", "AutoTVVAR")


def model_state(model: OnlineVAR) -> State:
    name = type(model).__name__
    if name not in _MODELS:
        raise TypeError(f"a checkpoint holds a TVVAR or an AutoTVVAR, not a {name}; pickle anything else")
    return {"class": name, "state": model._to_state()}


def model_from(state: State) -> OnlineVAR:
    if state["class"] not in _MODELS:
        raise ValueError(f"unknown model {state['class']!r}")
    kind: type[OnlineVAR] = getattr(tvvar_stream, state["class"])
    return kind._from_state(state["state"])


@contextmanager
def reading(source: str) -> Iterator[None]:
    try:
        yield
    except CheckpointError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise CheckpointError(f"{source} does not hold the state expected: {error!r}") from error

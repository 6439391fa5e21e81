"""Where a universe carries on from: its snapshot, or at its very first start a checkpoint or nothing."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import msgspec

from consumers import snapshots
from consumers.client import Admin, Cluster, Partition, Topic
from consumers.lane import Position
from consumers.settings import Job
from consumers.topics import Names
from tvvar_stream import _container, _stored
from tvvar_stream._errors import CheckpointError
from tvvar_stream._types import State
from tvvar_stream.config import Universe
from tvvar_stream.stream.engine import Engine


@dataclass
class Progress:
    """All that a snapshot holds."""

    engine: Engine
    positions: list[Position] = field(default_factory=list)
    rejected: dict[str, int] = field(default_factory=dict)  # by cause, before reaching the engine

    def pack(self) -> bytes:
        ours = {"positions": msgspec.to_builtins(self.positions), "rejected": self.rejected}
        return _container.pack({"kind": "engine", "engine": self.engine.to_state(), "kafka": ours})


def progress_from(document: State, universe: Universe, source: str) -> Progress:
    if document.get("kind") != "engine":
        raise CheckpointError(
            f"{source} holds a model alone, without bars or holdings: make one with tvvar replay --checkpoint"
        )
    with _stored.reading(source):
        engine, ours = document["engine"], document.get("kafka", {"positions": [], "rejected": {}})
        positions, rejected = msgspec.convert(ours["positions"], list[Position]), dict(ours["rejected"])
    return Progress(Engine.from_state(engine, universe, source), positions, rejected)


def restore(cluster: Cluster, admin: Admin, job: Job) -> Progress | None:
    """The last commit, or None if there has never been one. The caller must have fenced all other writers."""
    names = Names(job.universe.name)
    try:
        snapshot = snapshots.read_snapshot(cluster, admin, names)
        if snapshot is None:
            _check_never_served(admin, names)
            return None
    except CheckpointError as error:
        raise CheckpointError(
            f"{error}. To start again, from nothing or from a warm_start, choose a new name, or delete the "
            f"topics {', '.join(names.topics)} and the group {names.group}"
        ) from None
    return progress_from(snapshot, job.universe, snapshots.describe(names))


def _check_never_served(admin: Admin, names: Names) -> None:
    """The first transaction holds a snapshot and no output, so any output at all means that one existed."""
    topics = admin.topics(names.outputs)
    ends = admin.ends(Partition(name, number) for name in topics for number in range(topics[name].partitions))
    if written := sorted(place.topic for place, end in ends.items() if end):
        evidence = f"{written[0]} has been written to"
    elif admin.group_offsets(names.group):
        evidence = f"the group {names.group} has committed offsets"
    else:
        return
    raise CheckpointError(f"{snapshots.describe(names)} is missing, although {evidence}")


def first_start(job: Job, topics: Mapping[str, Topic]) -> Progress:
    if (path := job.source.warm_start) is None:
        return Progress(Engine(job.universe))
    try:
        document = _container.read(path)
    except OSError as error:
        raise CheckpointError(f"cannot read the warm start {path}: {error.strerror}") from None
    progress = progress_from(document, job.universe, f"checkpoint {path}")
    # An export says how far it had read, which still holds if this universe reads the very same topics.
    identities = {topic.identity for topic in topics.values()}
    if not any(position.topic_id in identities for position in progress.positions):
        progress.positions = []
    return progress

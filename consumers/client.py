"""kafka-python behind types: its errors, its admin client and its consumer.

Every call has a deadline. It raises ``InputError`` if only the operator can mend the cause, and otherwise
``KafkaFailure``, after which the client must not be used again. ``writer`` and ``group`` follow suit.
"""

import time
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition, errors
from kafka.admin import ConfigResource, MemberToRemove
from kafka.net.compat import KafkaNetClient
from kafka.protocol.consumer import OffsetSpec

from consumers.connection import KafkaSettings, check_connection, client_options
from tvvar_stream._errors import InputError

Headers = list[tuple[str, bytes]]

_ADVICE = {
    errors.AuthorizationError: "grant this user the permissions that the operations page lists",
    errors.MessageSizeTooLargeError: "raise the topic's max.message.bytes, or set output.cov = false",
    errors.InvalidSessionTimeoutError: "the broker does not allow this service.session_timeout",
    errors.InvalidTransactionTimeoutError: "transaction.max.timeout.ms is under twice service.timeout",
    errors.InvalidReplicationFactorError: "lower service.replication_factor",
    errors.InvalidTopicError: "choose another universe name",
    errors.InvalidConfigurationError: "create the topic yourself",
    errors.PolicyViolationError: "create the topic yourself",
    errors.InconsistentGroupProtocolError: "some other program is using this universe's consumer group",
}


class KafkaFailure(Exception):
    """Something that may pass: a lost connection, a deadline, a fence."""


class Cluster(NamedTuple):
    """How to reach Kafka, and how many seconds any one step may take."""

    settings: KafkaSettings
    timeout: float = 30.0


class Partition(NamedTuple):
    topic: str
    partition: int

    def __str__(self) -> str:
        return f"{self.topic} partition {self.partition}"


class Topic(NamedTuple):
    identity: str  # changes if the topic is deleted and made again
    partitions: int


class Records(NamedTuple):
    """Consecutive records of one partition, in columns."""

    offsets: list[int]
    payloads: list[bytes | None]
    headers: list[Headers]


@contextmanager
def attempt(action: str) -> Iterator[None]:
    """Sort whatever the client raises into our two kinds."""
    try:
        yield
    except (InputError, KafkaFailure):
        raise
    except Exception as error:
        cause = f"cannot {action}: {type(error).__name__}"
        for kind, advice in _ADVICE.items():
            if isinstance(error, kind):
                raise InputError(f"{cause}; {advice}") from error
        detail = str(error).rpartition(type(error).__name__)[2].lstrip(": ")[:300]
        raise KafkaFailure(f"{cause} ({detail})" if detail else cause) from error


def connect(kind: Callable[..., Any], cluster: Cluster, **options: Any) -> Any:
    """A client. One whose constructor fails would leave its thread and sockets behind, at every retry."""
    networks = []

    def network(**settings: Any) -> Any:
        networks.append(KafkaNetClient(**settings))
        return networks[-1]

    usual = {"client_id": "tvvar", "request_timeout_ms": int(cluster.timeout * 500), "kafka_client": network}
    try:
        return kind(**client_options(cluster.settings) | usual | options)
    except Exception as error:
        for made in networks:
            with suppress(Exception):
                made.close()
        raise KafkaFailure(_why_unreachable(cluster.settings, error)) from error


def _why_unreachable(settings: KafkaSettings, error: Exception) -> str:
    """The client reports a changed password or an expired certificate as a timeout. Either may be mended."""
    try:
        check_connection(settings)
    except InputError as cause:
        return str(cause)
    return f"cannot connect to {settings.bootstrap}: {error}"


def new_consumer(cluster: Cluster, **options: Any) -> Any:
    """Without the four defaults that lose or repeat data."""
    return connect(
        KafkaConsumer,
        cluster,
        isolation_level="read_committed",
        enable_auto_commit=False,
        auto_offset_reset="none",
        allow_auto_create_topics=False,
        # A fetch for the empty partitions alone delays the next one for a partition that has a backlog.
        fetch_max_wait_ms=100,
        metrics_enabled=False,
        **options,
    )


class Admin:
    def __init__(self, cluster: Cluster) -> None:
        self._timeout = cluster.timeout
        self._client = connect(KafkaAdminClient, cluster)

    def close(self) -> None:
        with suppress(Exception):
            self._client.close()

    def topics(self, names: Collection[str]) -> dict[str, Topic]:
        """Those of ``names`` that exist."""
        with attempt(f"describe {', '.join(names)}"):
            found = {}
            for topic in self._client.describe_topics(list(names)):
                _check(topic["error_code"], allowed=errors.UnknownTopicOrPartitionError)
                if not topic["error_code"]:
                    found[topic["name"]] = Topic(str(topic.get("topic_id")), len(topic["partitions"]))
            return found

    def count_brokers(self) -> int:
        with attempt("describe the cluster"):
            return len(self._client.describe_cluster()["brokers"])

    def create_topic(self, name: str, replicas: int, configs: Mapping[str, str]) -> None:
        """With one partition. It is no error if another worker gets there first."""
        with attempt(f"create the topic {name}"):
            request = {"num_partitions": 1, "replication_factor": replicas, "configs": dict(configs)}
            (answer,) = self._client.create_topics({name: request}, raise_errors=False)["topics"]
            _check(answer["error_code"], allowed=errors.TopicAlreadyExistsError)
            self._client.wait_for_topics([name], self._timeout * 1000)

    def topic_configs(self, names: Collection[str]) -> dict[str, dict[str, str]]:
        """Empty for a topic whose settings this user may not read."""
        with attempt(f"read the settings of {', '.join(names)}"):
            resources = [ConfigResource("topic", name) for name in names]
            answer = self._client.describe_configs(resources, config_filter="all")["topic"]
            return {name: {key: item["value"] for key, item in answer[name].items()} for name in names}

    def beginnings(self, partitions: Iterable[Partition]) -> dict[Partition, int]:
        return self._offsets(partitions, OffsetSpec.EARLIEST, "read_uncommitted")

    def ends(self, partitions: Iterable[Partition], *, stable: bool = False) -> dict[Partition, int]:
        """High watermarks. A ``stable`` end stops short of any transaction that is still being settled."""
        isolation = "read_committed" if stable else "read_uncommitted"
        return self._offsets(partitions, OffsetSpec.LATEST, isolation)

    def _offsets(self, partitions: Iterable[Partition], which: int, isolation: str) -> dict[Partition, int]:
        wanted = {TopicPartition(*partition): which for partition in partitions}
        deadline = time.monotonic() + self._timeout
        with attempt(f"list the offsets of {', '.join(sorted({each.topic for each in wanted}))}"):
            while True:
                try:
                    found = self._client.list_partition_offsets(wanted, isolation, self._timeout * 1000)
                    return {Partition(*partition): answer.offset for partition, answer in found.items()}
                except (errors.OffsetNotAvailableError, errors.LeaderNotAvailableError):  # an election
                    if time.monotonic() > deadline:
                        raise
                    time.sleep(0.1)

    def offset_notes(self, group: str) -> list[str]:
        """The text that was committed with each of the group's offsets."""
        with attempt(f"read the offsets of the group {group}"):
            return [saved.metadata or "" for saved in self._client.list_group_offsets(group)[group].values()]

    def group_assignments(self, group: str) -> dict[str, bytes | None]:
        """Each member's id, and the note in its assignment: None while the group is rebalancing."""
        with attempt(f"describe the group {group}"):
            found = self._client.describe_groups([group])[group]
            stable = found["group_state"] == "Stable"
            return {
                member["member_id"]: _note(member["member_assignment"]) if stable else None
                for member in found["members"]
            }

    def remove_member(self, group: str, instance: str) -> None:
        with attempt(f"leave the group {group}"):
            self._client.remove_group_members(group, [MemberToRemove(group_instance_id=instance)])


def _check(code: int, allowed: type) -> None:
    if code and (kind := errors.for_code(code)) is not allowed:
        raise kind()


def _note(assignment: Any) -> bytes:
    note = (assignment and assignment["user_data"]) or b""
    return note.encode() if isinstance(note, str) else bytes(note)


class Reader:
    """Committed records of the partitions that it is given. It belongs to no group."""

    def __init__(self, cluster: Cluster) -> None:
        self._timeout = cluster.timeout
        self._client = new_consumer(
            cluster, max_poll_records=20_000, max_partition_fetch_bytes=1 << 19, fetch_max_bytes=1 << 23
        )
        self._paused: set[Partition] = set()

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(autocommit=False, timeout_ms=1000)

    def seek(self, offsets: Mapping[Partition, int]) -> None:
        """Read these partitions from these offsets, beside any others that it has."""
        with attempt("seek"):
            wanted = {TopicPartition(*partition): offset for partition, offset in offsets.items()}
            self._client.assign(sorted(self._client.assignment() | set(wanted)))
            for partition, offset in wanted.items():
                self._client.seek(partition, offset)

    def pause_only(self, partitions: set[Partition]) -> None:
        self._client.pause(*(TopicPartition(*each) for each in partitions - self._paused))
        self._client.resume(*(TopicPartition(*each) for each in self._paused - partitions))
        self._paused = partitions

    def poll(self, seconds: float) -> dict[Partition, Records]:
        with attempt("read"):
            polled = self._client.poll(timeout_ms=max(0.0, seconds) * 1000)
        return {
            Partition(*partition): Records(
                [record.offset for record in records],
                [record.value for record in records],
                [record.headers for record in records],
            )
            for partition, records in polled.items()
        }

    def position(self, partition: Partition) -> int:
        """The next offset to read. Markers and aborted records move it too."""
        with attempt(f"read {partition}"):
            return int(self._client.position(TopicPartition(*partition), timeout_ms=self._timeout * 1000))

    def read(self, partition: Partition, start: int, end: int) -> Iterator[tuple[bytes | None, Headers]]:
        """The records before ``end``. It waits for the position, since there may be no record at the end."""
        self.seek({partition: start})
        position, deadline = start, time.monotonic() + self._timeout
        while position < end:
            for records in self.poll(0.02).values():
                yield from ((value, head) for at, value, head in zip(*records, strict=True) if at < end)
            if (reached := self.position(partition)) > position:
                position, deadline = reached, time.monotonic() + self._timeout
            elif time.monotonic() > deadline:
                raise KafkaFailure(f"cannot read {partition} past offset {position}: is a transaction open?")

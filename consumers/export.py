"""Copying a universe's last committed state to a checkpoint file, without disturbing its owner."""

import os
from contextlib import closing

from consumers.admin import Admin
from consumers.client import Cluster
from consumers.connection import KafkaSettings
from consumers.snapshots import read_snapshot
from consumers.topics import Names
from tvvar_stream import _container
from tvvar_stream._errors import InputError


def export(kafka: KafkaSettings, name: str, path: str | os.PathLike[str]) -> None:
    cluster, names = Cluster(kafka), Names(name)
    with closing(Admin(cluster)) as admin:
        exists = admin.topics([names.state.topic])
        snapshot = read_snapshot(cluster, admin, names, stable=True) if exists else None
    if snapshot is None:
        raise InputError(f"there is no snapshot on {names.state.topic}: has the universe {name} been served?")
    _container.write(snapshot, path)

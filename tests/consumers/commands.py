"""Running ``tvvar-kafka`` as a user does, and reading what it serves."""

import json
import os
import subprocess
import sys
import time
import urllib.error
import urllib.request
from contextlib import contextmanager
from pathlib import Path

from kafka import KafkaAdminClient, KafkaProducer
from prometheus_client.parser import text_string_to_metric_families

TVVAR_KAFKA = Path(sys.executable).with_name("tvvar-kafka")
PATIENCE = 240  # the first run compiles the kernels


def environment(variables=None):
    """Free of the developer's own settings."""
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("TVVAR_")}
    return inherited | {key: str(value) for key, value in (variables or {}).items()}


def run(*arguments, variables=None, status=0):
    command = [TVVAR_KAFKA, *map(str, arguments)]
    done = subprocess.run(
        command, env=environment(variables), capture_output=True, text=True, timeout=PATIENCE
    )
    assert done.returncode == status, done.stderr
    return done


def eventually(probe):
    deadline = time.monotonic() + PATIENCE
    while not (found := probe()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


@contextmanager
def serving(log, *arguments, variables=None):
    """A worker that logs to ``log``, and the address of its metrics. It must stop cleanly on SIGTERM."""
    command = [TVVAR_KAFKA, "serve", "--metrics-port", "0", *map(str, arguments)]

    def announced():
        assert worker.poll() is None, log.read_text()
        lines = log.read_text().split("\n")[:-1]
        return next((json.loads(line)["url"] for line in lines if '"url"' in line), None)

    with log.open("w") as file, subprocess.Popen(command, env=environment(variables), stderr=file) as worker:
        try:
            yield eventually(announced)
            worker.terminate()
            assert worker.wait(60) == 0, log.read_text()
        finally:
            worker.kill()


def create(bootstrap, *topics, **options):
    with KafkaAdminClient(bootstrap_servers=bootstrap) as admin:
        admin.create_topics(dict.fromkeys(topics, {"num_partitions": 1} | options), wait_for_metadata=True)


def produce(bootstrap, topic, values, **options):
    with KafkaProducer(bootstrap_servers=bootstrap, **options) as producer:
        for future in [producer.send(topic, value) for value in values]:
            future.get(60)


def get(url):
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def scrape(url, universe):
    """A universe's samples, each under its name followed by its other labels' values."""
    return {
        " ".join([sample.name, *sample.labels.values()]): sample.value
        for family in text_string_to_metric_families(get(f"{url}/metrics")[1])
        for sample in family.samples
        if sample.labels.pop("universe", None) == universe
    }

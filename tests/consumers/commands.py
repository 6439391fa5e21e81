"""Running ``tvvar-kafka`` as a user does, and topics for it to read."""

import subprocess

from kafka import KafkaAdminClient, KafkaProducer

from benchmarks.common import command
from benchmarks.faults.worker import PATIENCE, environment


def run(*arguments, variables=None, status=0):
    words = [command("tvvar-kafka"), *map(str, arguments)]
    done = subprocess.run(words, env=environment(variables), capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == status, done.stderr
    return done


def create(bootstrap, *topics, **options):
    with KafkaAdminClient(bootstrap_servers=bootstrap) as admin:
        admin.create_topics(dict.fromkeys(topics, {"num_partitions": 1} | options), wait_for_metadata=True)


def produce(bootstrap, topic, values, **options):
    with KafkaProducer(bootstrap_servers=bootstrap, **options) as producer:
        for future in [producer.send(topic, value) for value in values]:
            future.get(60)

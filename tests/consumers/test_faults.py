"""The short forms of ``python -m benchmarks.faults``, and the main job on real ticks."""

import subprocess
from contextlib import closing

import pytest

from benchmarks.common import command
from benchmarks.faults import scenarios
from benchmarks.faults.proxy import Proxy
from benchmarks.faults.rig import Rig
from benchmarks.faults.worker import wait_until
from tests.consumers.broker import Broker
from tests.consumers.serving import rig_fixture  # noqa: F401
from tests.shared_data import real_data


@pytest.fixture(scope="module")
def broker_and_proxy(local_kafka, tmp_path_factory):
    with (
        closing(Proxy()) as proxy,
        Broker(tmp_path_factory.mktemp("kafka"), advertised_port=proxy.port) as broker,
    ):
        proxy.target = broker.port
        yield broker, proxy


@pytest.fixture
def private(broker_and_proxy, tmp_path):
    broker, proxy = broker_and_proxy
    with Rig(broker.bootstrap, tmp_path) as rig:
        yield rig, broker, proxy
        proxy.mend()


def test_sigkills(rig):
    scenarios.sigkills(rig, kills=4)


def test_a_frozen_worker_wakes_after_its_successor_has_taken_over(rig):
    scenarios.zombies(rig, freezes=1, session_timeout="2s")


def test_a_send_that_the_broker_refuses(rig):
    scenarios.refused_send(rig)


def test_a_send_that_runs_out_of_retries(private):
    rig, _, proxy = private
    scenarios.expired_send(rig, proxy)


def test_connections_cut_during_commit(private):
    rig, _, proxy = private
    scenarios.cut_commits(rig, proxy, rounds=1)


def test_broker_killed_and_restarted(private):
    rig, broker, _ = private
    scenarios.broker_restarts(rig, broker, restarts=1)


def test_three_workers_share_twelve_universes_and_one_is_killed(rig):
    scenarios.failover(rig, workers=3, universes=12)


def test_300_series_restore_from_chunks(rig):
    scenarios.wide_universe(rig, series=300, model={"type": "tvvar"}, portfolio={"rule": "equal-weight"})


def test_a_killed_worker_takes_its_own_place_without_waiting_for_its_session(rig):
    rig.configure(service={"session_timeout": "20m"})
    rig.create()
    worker = rig.start()
    worker.await_log("started")
    worker.kill()
    rig.start().await_log("restored")


def test_sigterm_commits_and_hands_over_without_waiting_for_the_session(rig):
    rig.configure(service={"session_timeout": "20m"})
    rig.create()
    owner = rig.start()
    rig.feed(400)
    rig.await_output()
    standby = rig.start()
    standby.await_log("standing by")
    owner.stop()
    standby.await_log("restored")
    rig.feed(100)
    rig.check_exact()
    assert sum(rig.group_offsets().values()) == len(rig.sent)


def replay_and_feed(rig, path, *flags):
    """The output of ``tvvar replay``, and a ``tvvar-kafka feed`` of the same file under way."""
    out = rig.folder / "replay"
    replay = [command("tvvar"), "replay", path, "--bar", "5s", "--name", rig.name, "--out", out]
    subprocess.run(replay, check=True, capture_output=True)
    expected = {
        f"{rig.name}.{kind}": (out / f"{kind}.jsonl").read_bytes().splitlines()
        for kind in ("forecasts", "weights")
    }
    feed = [command("tvvar-kafka"), "feed", path, "--bootstrap", rig.bootstrap, "--topic", rig.topic, *flags]
    return expected, subprocess.Popen(feed, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)


def plain_serve(rig):
    return rig.start("--bootstrap", rig.bootstrap, "--input", rig.topic, "--name", rig.name, "--bar", "5s")


def test_real_ticks_through_a_sigkill_equal_the_replay(rig):
    path = real_data("ticks/ticks_hf_3stocks.csv")
    worker = plain_serve(rig)
    worker.await_log("waiting for input")
    expected, feed = replay_and_feed(rig, path, "--speed", "4000")
    with feed:
        forecasts = f"{rig.name}.forecasts"
        wait_until(lambda: len(rig.seen(forecasts)[0]) > 200, "some forecasts")
        worker.kill()
        assert plain_serve(rig).await_log("restored")["seq"] < len(expected[forecasts])
    assert feed.returncode == 0
    rig.check_exact(expected)


def test_real_ticks_as_a_backlog_on_six_partitions_equal_the_replay(rig):
    expected, feed = replay_and_feed(rig, real_data("ticks/ticks_us_4stocks.csv"), "--partitions", "6")
    assert feed.wait() == 0
    plain_serve(rig)
    rig.check_exact(expected)
    assert rig.values(f"{rig.name}.dead-letters") == []
    offsets = rig.group_offsets().values()
    assert len(offsets) == 6 and 2 <= sum(offset == 0 for offset in offsets) < 5

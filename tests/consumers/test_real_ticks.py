"""The main job on real ticks, with the commands that a user types."""

import subprocess

from benchmarks.common import command
from benchmarks.faults.worker import environment, wait_until
from tests.consumers.commands import run
from tests.shared_data import real_data


def replay(rig, path):
    """Each output topic, and what ``tvvar replay`` says that it should hold."""
    out = rig.folder / "replay"
    words = [command("tvvar"), "replay", path, "--bar", "5s", "--name", rig.name, "--out", out]
    subprocess.run(words, env=environment(), check=True, capture_output=True)
    return {
        f"{rig.name}.{kind}": (out / f"{kind}.jsonl").read_bytes().splitlines()
        for kind in ("forecasts", "weights")
    }


def feeding(rig, path, *flags):
    return "feed", path, "--bootstrap", rig.bootstrap, "--topic", rig.topic, *flags


def serve(rig):
    return rig.start("--bootstrap", rig.bootstrap, "--input", rig.topic, "--name", rig.name, "--bar", "5s")


def test_through_a_sigkill_they_equal_the_replay(rig):
    """The day is fed in two parts, so that the kill comes part-way however slow the machine is."""
    path = real_data("ticks/ticks_hf_3stocks.csv")
    header, *lines = path.read_text().splitlines(keepends=True)
    morning, afternoon = rig.folder / "morning.csv", rig.folder / "afternoon.csv"
    morning.write_text("".join([header, *lines[:25_000]]))
    afternoon.write_text("".join([header, *lines[25_000:]]))
    expected, forecasts = replay(rig, path), f"{rig.name}.forecasts"
    worker = serve(rig)
    worker.await_log("waiting for input")
    words = [command("tvvar-kafka"), *feeding(rig, morning, "--speed", "4000")]
    with subprocess.Popen(words, env=environment()) as feed:
        wait_until(lambda: len(rig.seen(forecasts)[0]) > 200, "some forecasts")
        worker.kill()
        assert 200 < serve(rig).await_log("restored")["seq"] < len(expected[forecasts])
    assert feed.returncode == 0
    run(*feeding(rig, afternoon))
    rig.check_exact(expected)


def test_as_a_backlog_on_six_partitions_they_equal_the_replay(rig):
    path = real_data("ticks/ticks_us_4stocks.csv")
    run(*feeding(rig, path, "--partitions", 6))
    serve(rig)
    rig.check_exact(replay(rig, path))
    assert rig.values(f"{rig.name}.dead-letters") == []
    offsets = rig.group_offsets().values()
    assert len(offsets) == 6 and 2 <= sum(offset == 0 for offset in offsets) < 5

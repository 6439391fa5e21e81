"""The short forms of ``python -m benchmarks.faults`` that hurt the workers."""

from benchmarks.faults import scenarios


def test_sigkills(rig):
    scenarios.sigkills(rig, kills=4)


def test_a_frozen_worker_wakes_after_its_successor_has_taken_over(rig):
    scenarios.zombies(rig, freezes=1)


def test_a_send_that_the_broker_refuses(rig):
    scenarios.refused_send(rig)


def test_three_workers_share_twelve_universes_and_one_is_killed(rig):
    scenarios.failover(rig, workers=3, universes=12)


def test_300_series_restore_from_chunks(rig):
    scenarios.wide_universe(rig, series=300)


def test_a_killed_worker_takes_its_own_place_without_waiting_for_its_session(rig):
    rig.configure(service={"session_timeout": "20m"})
    rig.create()
    worker = rig.start()
    worker.await_log("started")
    worker.kill()
    rig.start().await_log("restored")


def test_sigterm_commits_and_hands_over_without_waiting_for_the_session(rig):
    rig.configure(service={"session_timeout": "20m", "commit_interval": "60s"})
    rig.create()
    owner = rig.start()
    owner.await_log("started")
    standby = rig.start()
    standby.await_log("standing by")
    rig.feed(400)
    rig.send([b"garbage"])
    owner.await_log("input was rejected")  # so all is processed, and the commit is not yet due
    owner.stop()
    assert standby.await_log("restored")["seq"] == 39
    rig.check_exact()
    assert sum(rig.group_offsets().values()) == 401

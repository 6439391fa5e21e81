"""The service as a process of its own, watched through its log and its metrics."""

import json
import os
import signal
import subprocess
import time
import urllib.error
import urllib.request

from prometheus_client.parser import text_string_to_metric_families

from benchmarks.common import command

PATIENCE = 300.0  # seconds, which must cover compiling the kernels on a busy machine


def wait_until(condition, what, patience=PATIENCE, pause=0.05):
    deadline = time.monotonic() + patience
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(pause)
    return found


def environment(variables=None):
    """Free of the developer's own settings."""
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("TVVAR_")}
    return inherited | {key: str(value) for key, value in (variables or {}).items()}


class Worker:
    """One ``tvvar-kafka serve`` process."""

    def __init__(self, arguments, log_path):
        self._log_path = log_path
        variables = environment({"TMPDIR": log_path.parent, "TVVAR_METRICS_PORT": 0})
        with log_path.open("wb") as log:
            self.process = subprocess.Popen(
                [command("tvvar-kafka"), "serve", *map(str, arguments)], stderr=log, env=variables
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    @property
    def url(self):
        return self.await_log("serving /metrics")["url"]

    @property
    def stderr(self):
        return self._log_path.read_text()

    def logged(self, *messages):
        """The log's lines that start with any of ``messages``."""
        lines = [json.loads(line) for line in self.stderr.split("\n")[:-1] if line.startswith("{")]
        return [line for line in lines if line["message"].startswith(messages)]

    def await_log(self, *messages, count=1):
        def enough():
            ended = self.process.poll() is not None
            lines = self.logged(*messages)
            assert len(lines) >= count or not ended, f"the worker has ended:\n{self.stderr}"
            return lines[count - 1 :]

        return wait_until(enough, f"{messages} in {self._log_path}")[0]

    @property
    def universes(self):
        """Those that it last said it serves."""
        latest = {
            line["universe"]: line["message"] for line in self.logged("started", "restored", "standing")
        }
        return {name for name, message in latest.items() if message != "standing by"}

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        assert self.process.wait(PATIENCE) == 0, self.stderr


def get(url):
    """The status and the text, past any HTTP proxy that the environment names."""
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
            url, timeout=PATIENCE
        ) as answer:
            return answer.status, answer.read().decode()
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def scrape(url, *universes):
    """A universe's samples, by their name and other labels' values. None stands for the process."""
    return {
        " ".join([sample.name, *sample.labels.values()]): sample.value
        for family in text_string_to_metric_families(get(f"{url}/metrics")[1])
        for sample in family.samples
        if sample.labels.pop("universe", None) in universes
    }

"""The peers take minutes and seldom change, so their scores are kept between runs."""

import hashlib
import inspect
import json
import os
from importlib.metadata import version
from pathlib import Path

import numpy as np

from benchmarks.accuracy.peers import PEERS
from benchmarks.accuracy.scoring import Scores

FOLDER = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "tvvar-stream/accuracy"
_LIBRARIES = ("river", "skfolio", "precise", "statsmodels")


def peer_scores(peer: str, returns: np.ndarray) -> Scores:
    """Computed afresh whenever the data, the peers' code or a peer's library has changed."""
    digest = hashlib.sha256(returns.tobytes())
    digest.update(repr([peer, returns.shape, *map(version, _LIBRARIES)]).encode())
    for code in (PEERS[peer], Scores):
        digest.update(Path(inspect.getfile(code)).read_bytes())
    path = FOLDER / f"{digest.hexdigest()[:24]}.json"
    if not path.exists():
        scores = PEERS[peer](returns)
        FOLDER.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(scores))
    return Scores(*json.loads(path.read_text()))

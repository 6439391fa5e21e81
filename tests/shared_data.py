"""Real data that may not be redistributed, read from the folder in TVVAR_DATA."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def real_data(name):
    path = Path(os.environ.get("TVVAR_DATA", ROOT.parent / "shared/data")) / name
    if not path.exists():
        pytest.skip("it needs real market data that may not be redistributed; TVVAR_DATA names its folder")
    return path

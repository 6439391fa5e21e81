"""Running the ``tvvar`` command inside the test process."""

import contextlib
import io
import json
import logging
import sys
from typing import NamedTuple
from unittest import mock

import pytest

from tvvar_stream.cli import main


class Result(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)


def tvvar(*arguments):
    out, err = io.StringIO(), io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["tvvar", *map(str, arguments)]),
        mock.patch.object(logging.getLogger("tvvar_stream"), "handlers", []),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
        pytest.raises(SystemExit) as ended,
    ):
        main()
    return Result(ended.value.code or 0, out.getvalue(), err.getvalue())


def write_lines(path, messages):
    path.write_text("".join(json.dumps(message) + "\n" for message in messages))
    return path

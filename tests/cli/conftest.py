"""Runs the command line in this process, which saves loading the kernels each time."""

import sys
from typing import NamedTuple

import pytest

from rtkd.cli.main import main


class Result(NamedTuple):
    status: int
    out: str
    err: str

    def refusal(self):
        """The one line of a command that failed before it printed anything."""
        assert (self.status != 0, self.out, self.err.count("\n")) == (True, "", 1), self
        return self.err


@pytest.fixture
def rtkd(capfd, monkeypatch):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["rtkd", *map(str, arguments)])
        return Result(main(), *capfd.readouterr())

    return run

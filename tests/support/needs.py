"""What tests need from outside the checkout. Missing things skip, or fail when CI is set."""

import os
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SHARED = ROOT.parent / "shared"
RTKD = [sys.executable, "-m", "rtkd"]


def _missing(what):
    (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is missing")


def data(relative):
    """The path of a real recording under ../shared/data."""
    path = SHARED / "data" / relative
    if not path.exists():
        _missing(f"../shared/data/{relative}")
    return path


def program(name):
    """The path of a program from a Debian package."""
    path = shutil.which(name, path=os.environ.get("PATH", "") + ":/usr/sbin:/sbin")
    if path is None:
        _missing(f"the program {name}")
    return path

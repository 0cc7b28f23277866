"""The input of one offline run: separate files, or a flight recording."""

import datetime
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

from rtkd.inputs.files import InputFile
from rtkd.inputs.merge import Routed, merged
from rtkd.inputs.recording import Recording, is_recording
from rtkd.model.errors import InputError


class Session(Protocol):
    """What `rtkd solve` reads."""

    paths: list[Path]
    settings: Mapping[str, Any]  # those that the data was recorded with

    def records(self) -> Routed:
        """The records in the engine's order. Raises InputError if they cannot be solved."""

    def share_read(self) -> float:
        """From 0 to 1."""

    def warnings(self) -> list[str]:
        """What was wrong with the input so far."""


class _Files:
    def __init__(
        self,
        rover: str,
        base: str | None,
        nav: Sequence[str],
        imu: str | None,
        date: datetime.date | None,
        base_delay_s: float,
    ) -> None:
        self._rover = InputFile(rover)
        self._base = None if base is None else InputFile(base)
        self._nav = [InputFile(name) for name in nav]
        self._imu = None if imu is None else InputFile(imu)
        self._files = list(filter(None, [self._rover, self._base, *self._nav, self._imu]))
        self._date, self._base_delay_s = date, base_delay_s
        self.paths = [file.path for file in self._files]
        self.settings: Mapping[str, Any] = {}
        if self._base is not None and self._base.path.samefile(self._rover.path):
            raise InputError(f"{rover} is given as both rover and base")

    def records(self) -> Routed:
        return merged(self._rover, self._base, self._nav, self._imu, self._date, self._base_delay_s)

    def share_read(self) -> float:
        return self._rover.position / self._rover.size

    def warnings(self) -> list[str]:
        return [text for file in self._files for text in file.warnings()]


class _Flight:
    def __init__(self, path: str) -> None:
        self._recording = Recording(path)
        self.paths = self._recording.paths
        self.settings: Mapping[str, Any] = self._recording.settings

    def records(self) -> Routed:
        return self._recording.records()

    def share_read(self) -> float:
        return self._recording.position / self._recording.size

    def warnings(self) -> list[str]:
        return self._recording.warnings


def open_session(
    rover: str,
    base: str | None,
    nav: Sequence[str],
    imu: str | None,
    date: datetime.date | None,
    base_delay_s: float,
) -> Session:
    """Open the inputs that `rtkd solve` was given."""
    if not is_recording(rover):
        return _Files(rover, base, nav, imu, date, base_delay_s)
    given = {
        "--base": base,
        "--nav": nav,
        "--imu": imu,
        "--date": date,
        "--base-delay": base_delay_s,
    }
    if extra := [flag for flag, value in given.items() if value]:
        raise InputError(
            f"{rover} is a flight recording, which holds all its inputs and their timing: "
            f"leave out {' and '.join(extra)}"
        )
    return _Flight(rover)

"""Switches on a NovAtel receiver's logs. Without SAVECONFIG they last until it restarts."""

import re
from typing import Self

from rtkd.model.errors import InputError
from rtkd.model.setup import Dialogue, Outcome, ReceiverSetup, Request, Wishes

_VERSION = re.compile(
    rb'#VERSIONA,(\w{1,16}),[^;]{1,120};.{0,2000}?GPSCARD,"[ -!#-~]*","[^"]*",'
    rb'"([ -!#-~]{0,32})","([ -!#-~]{0,32})"'
)
_VERDICT = re.compile(rb"<(OK|ERROR:[ -~]{0,120})\r?\n")
# For each, the logs to try in turn. Which exist depends on the firmware's age and on the model.
_NAVIGATION = {
    "GPS": ("RAWEPHEM", "GPSEPHEM"),
    "GLONASS": ("GLOEPHEMERIS",),
    "Galileo": ("GALINAVEPHEMERIS", "GALEPHEMERIS"),
    "BeiDou": ("BDSEPHEMERIS",),
    "QZSS": ("QZSSRAWEPHEM", "QZSSEPHEMERIS"),
    "the ionosphere": ("IONUTC",),
}
_SIGNALS = {"OEMV": 40, "OEM6": 80}  # in an epoch under open sky, by family
_OEM7_SIGNALS = 150
_RANGE_BYTES = {"RANGE": 44, "RANGECMP": 24}  # for each signal; the finer log first
_NAVIGATION_BYTES_PER_S = 100
_IMU_BYTES_PER_S = 200 * 56


def _verdict(heard: bytes) -> bytes | None:
    match = _VERDICT.search(heard)
    return match[1] if match else None


def _refusal(command: str) -> Dialogue[str | None]:
    """The receiver's words if it refuses the command."""
    verdict = yield Request(f"{command}\r\n".encode(), _verdict)
    if verdict is None:
        raise InputError(f"the receiver does not acknowledge {command}")
    return None if verdict == b"OK" else verdict.decode().removeprefix("ERROR:").strip()


def _log_any(names: tuple[str, ...], trigger: str) -> Dialogue[str | None]:
    """The first of these logs that the receiver accepts."""
    for name in names:
        if (yield from _refusal(f"LOG {name}B {trigger}")) is None:
            return name
    return None


class NovatelSetup(ReceiverSetup):
    probe = b"\r\nLOG VERSIONA ONCE\r\n"

    def __init__(self, port: str, hardware: str, firmware: str) -> None:
        super().__init__(f"NovAtel {hardware} {firmware}")
        self._on_uart = port.startswith(("COM", "AUX"))
        self._signals = _SIGNALS.get(hardware[:4], _OEM7_SIGNALS)

    @classmethod
    def identify(cls, heard: bytes) -> Self | None:
        match = _VERSION.search(heard)
        return cls(*(group.decode() for group in match.groups())) if match else None

    def configure(self, wishes: Wishes) -> Dialogue[Outcome]:
        # Probes for other makes may have left half a line, which would spoil the first command.
        yield Request(self.probe, lambda heard: heard if _VERSION.search(heard) else None)
        warnings = []
        if words := (yield from _refusal("UNLOGALL THISPORT")):
            warnings.append(f"the receiver keeps its earlier logs: {words}")
        other_bytes_per_s = _NAVIGATION_BYTES_PER_S
        missing = []
        for subject, names in _NAVIGATION.items():
            # ONCHANGED sends what the receiver holds at once; ONNEW would wait for the sky.
            if not (yield from _log_any(names, "ONCHANGED")):
                missing.append(subject)
        if "GPS" in missing:
            warnings.append(f"the receiver refuses the navigation logs of {', '.join(missing)}")
        if wishes.inertial:
            if (yield from _log_any(("RAWIMUSX",), "ONNEW")):
                other_bytes_per_s += _IMU_BYTES_PER_S
            else:
                warnings.append(f"the {self.description} gives no IMU samples")

        def load(name: str, rate_hz: float) -> float:
            return rate_hz * (36 + self._signals * _RANGE_BYTES[name]) + other_bytes_per_s

        roomy = not self._on_uart or load("RANGE", wishes.rate_hz) < 0.5 * wishes.baud / 10
        names = tuple(_RANGE_BYTES) if roomy else tuple(reversed(_RANGE_BYTES))
        for rate_hz in dict.fromkeys([wishes.rate_hz, 1.0]):
            if name := (yield from _log_any(names, f"ONTIME {1 / rate_hz:g}")):
                if rate_hz != wishes.rate_hz:
                    warnings.append(f"the receiver refuses {wishes.rate_hz:g} Hz and runs at 1 Hz")
                return Outcome(load(name, rate_hz) if self._on_uart else None, tuple(warnings))
        raise InputError(
            f"the {self.description} refuses RANGE and RANGECMP: its model gives no raw data"
        )

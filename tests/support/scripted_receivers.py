"""Receivers that answer set-up commands on a pseudo-terminal, from the makers' descriptions."""

import io
import os
import re
import select
import struct
import termios
import time

from pyubx2 import GET, SET, UBX_CONFIG_DATABASE, UBXMessage, UBXReader

from rtkd_drivers.novatel import NovatelDriver
from rtkd_drivers.ublox import UbloxDriver
from tests.support import wire
from tests.support.peers import Pty

_STEP_S = 0.02
_KEYS = {key: (name, int(kind[1:])) for name, (key, kind) in UBX_CONFIG_DATABASE.items()}


class ScriptedReceiver(Pty):
    """Understood only at its own baud rate. It forgets its set-up whenever it is plugged in."""

    def __init__(self, path, baud=115_200, *, deaf=False, drops=()):
        self.baud, self.deaf = baud, deaf
        self.drops = set(drops)  # the numbers of the commands that get lost
        self.commands = []
        super().__init__(path)

    def plug(self):
        self.power_up()
        super().plug()

    def _read(self, master):
        heard, due_s = b"", 0
        while self.master is not None:
            data = os.read(master, 4096) if select.select([master], [], [], _STEP_S)[0] else b""
            in_step = termios.tcgetattr(master)[4] == getattr(termios, f"B{self.baud}")
            output = b""
            if in_step and not self.deaf:
                commands, heard = self.split(heard + data)
                for command in commands:
                    self.commands.append(command)
                    output += b"" if len(self.commands) in self.drops else self.answer(command)
            if time.monotonic() > due_s:
                due_s = time.monotonic() + _STEP_S
                output += self.stream()
            if output and select.select([], [master], [], 0)[1]:
                os.write(master, output if in_step else bytes(b ^ 0x9B for b in output[:40]))


class Ublox(ScriptedReceiver):
    VERSIONS = {  # noqa: RUF012
        "M8T": ("00080000", "FWVER=TIM 1.10", "PROTVER=22.00", "MOD=NEO-M8T-0"),
        "M8N": ("00080000", "FWVER=SPG 3.01", "PROTVER=18.00", "MOD=NEO-M8N-0"),
        "F9P": ("00190000", "FWVER=HPG 1.32", "PROTVER=27.31", "MOD=ZED-F9P"),
        "F9R": ("00190000", "FWVER=HPS 1.40", "PROTVER=33.40", "MOD=ZED-F9R"),
        "X20": ("000B0000", "FWVER=HPG 2.02", "PROTVER=50.10", "MOD=ZED-X20P"),
        "6T": ("00040007",),
    }

    def __init__(self, path, model, port="UART1", **how):
        self.model, self.port = model, port
        self._frames = wire.frames(
            wire.capture("../pairs/galway-static/rover.ubx")[:900_000], UbloxDriver
        )[::-1]
        super().__init__(path, **how)

    def power_up(self):
        self.settings = {}

    def split(self, heard):
        frames = [raw for raw, _ in UBXReader(io.BytesIO(heard), protfilter=2, parsing=False)]
        return frames, b""

    def answer(self, frame):
        identity, payload = frame[2:4], frame[6:-2]
        number = {"UART1": 1, "UART2": 2, "USB": 3}[self.port]
        if identity == b"\x0a\x04":
            hardware, *more = self.VERSIONS[self.model]
            text = "EXT CORE".ljust(30, "\0") + hardware.ljust(10, "\0")
            return self._message(
                identity, (text + "".join(t.ljust(30, "\0") for t in more)).encode()
            )
        if identity == b"\x06\x00" and self.model != "X20":
            return self._message(identity, bytes([number]) + bytes(19)) + self._message(
                b"\x05\x01", identity
            )
        if identity == b"\x0a\x36":
            return self._message(identity, bytes([0, 0, number + 1 << 2, 0, 0, 1, 5, 6]))
        changes = self._changes(frame, identity, payload)
        period_ms = (changes or {}).get("CFG_RATE_MEAS", 1000)
        raw = any("RAWX" in name for name in changes or ())
        accepted = changes is not None and period_ms >= 50 and not (raw and self.model == "M8N")
        self.settings |= changes if accepted else {}
        return self._message(b"\x05\x01" if accepted else b"\x05\x00", identity)

    def _changes(self, frame, identity, payload):
        old = self.model.startswith("M8")
        if old and identity == b"\x06\x01" and len(payload) == 3:
            name = {b"\x02\x15": "RXM_RAWX", b"\x02\x13": "RXM_SFRBX"}.get(
                payload[:2], payload[:2].hex()
            )
            return {f"CFG_MSGOUT_UBX_{name}_{self.port}": payload[2]}
        if old and identity == b"\x06\x08":
            return {"CFG_RATE_MEAS": UBXReader.parse(frame, msgmode=SET).measRate}
        if old or identity != b"\x06\x8a" or payload[1] != 1:  # RAM, and no other layer
            return None
        changes, at = {}, 4
        while at < len(payload):
            name, size = _KEYS[struct.unpack_from("<I", payload, at)[0]]
            changes[name] = int.from_bytes(payload[at + 4 : at + 4 + size], "little")
            at += 4 + size
        return changes

    def stream(self):
        output = b"$GNGLL,,,,,,V,N*7A\r\n"
        if all(self.settings.get(f"CFG_MSGOUT_UBX_RXM_{n}_{self.port}") for n in ("RAWX", "SFRBX")):
            output = b""
            while self._frames and len(output) < 1500:
                frame = self._frames.pop()
                output += frame if frame[2] == 2 else b""
        return output

    @staticmethod
    def _message(identity, payload):
        return UBXMessage(identity[:1], identity[1:], GET, payload=payload).serialize()


class Novatel(ScriptedReceiver):
    """An OEM6 with GPS alone, playing a real log of GPSEPHEM and RANGE."""

    def __init__(
        self, path, port="COM1", knows=("RANGEB", "RANGECMPB", "GPSEPHEMB", "IONUTCB"), **how
    ):
        self.port, self.knows = port, knows
        self._frames = wire.frames(
            wire.capture("../pairs/auburn-novatel/rover.gps"), NovatelDriver
        )[::-1]
        super().__init__(path, **how)

    def power_up(self):
        self.logs = {}

    def split(self, heard):
        *lines, rest = re.split(rb"[\r\n]", heard)
        return [line.decode("latin-1") for line in lines if line], rest

    def answer(self, line):
        verdict, log = "OK", ""
        match line.split():
            case ["LOG", "VERSIONA", "ONCE"]:
                log = (
                    f"#VERSIONA,{self.port},0,71.5,FINESTEERING,1761,317000.000,00000000,3681,11465;"
                    '1,GPSCARD,"G2LR0RTT0","BFN11230026","OEM628-1.00","OEM060201RN0000",'
                    '"OEM060100RB000","2012/Aug/03","11:31:07"*00000000\r\n'
                )
            case ["UNLOGALL", "THISPORT"]:
                self.logs.clear()
            case ["LOG", _, "ONTIME", period] if period not in ("0.05", "0.1", "0.2", "0.5", "1"):
                verdict = "ERROR:Requested rate is invalid"
            case ["LOG", name, *trigger] if name in self.knows:
                self.logs[name] = " ".join(trigger)
            case _:
                verdict = "ERROR:Invalid Message ID"
        return f"\r\n<{verdict}\r\n[{self.port}]{log}".encode()

    def stream(self):
        wanted = "GPSEPHEMB" in self.logs and any(name.startswith("RANGE") for name in self.logs)
        return self._frames.pop() if wanted and self._frames else b""

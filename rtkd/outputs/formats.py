"""The formats of a solution file."""

import csv
import io
import math
from collections.abc import Iterable

import msgspec

from rtkd import __version__
from rtkd.model.solution import Solution
from rtkd.model.time import to_calendar
from rtkd.outputs import nmea
from rtkd.outputs.record import SolutionRecord, to_json, to_record

POS_QUALITY = {"fixed": 1, "float": 2, "dgnss": 4, "single": 5, "inertial": 7}


class Writer:
    """Turns solutions into the bytes of one format."""

    def header(self) -> bytes:
        """What a file begins with."""
        return b""

    def line(self, solution: Solution) -> bytes:
        """One solution, with its line end."""
        raise NotImplementedError


class JsonLinesWriter(Writer):
    """The solution record, one to a line."""

    def line(self, solution: Solution) -> bytes:
        return to_json(solution) + b"\n"


class NmeaWriter(Writer):
    """The standard sentences of each epoch."""

    def line(self, solution: Solution) -> bytes:
        return nmea.standard(solution)


class PosWriter(Writer):
    """RTKLIB's latitude, longitude and height file. Epochs with no position are left out."""

    def header(self) -> bytes:
        # RTKLIB's readers take the time scale and the coordinates' kind from the column titles.
        return (
            f"% program   : rtkd {__version__}\n"
            "% WGS 84, ellipsoidal height. Q: 1 fixed, 2 float, 4 dgnss, 5 single, 7 inertial\n"
            "%  GPST                  latitude(deg) longitude(deg)  height(m)   Q  ns"
            "   sdn(m)   sde(m)   sdu(m)  sdne(m)  sdeu(m)  sdun(m) age(s)  ratio\n"
        ).encode()

    def line(self, solution: Solution) -> bytes:
        s = solution
        if s.status == "none" or s.lat_deg is None:
            return b""
        north, east, down = s.sigma_ned_m or (0.0, 0.0, 0.0)
        ne, ed, dn = s.correlation_ne_ed_dn or (0.0, 0.0, 0.0)
        covariances = ne * north * east, -ed * east * down, -dn * down * north  # up, not down
        roots = [math.copysign(math.sqrt(abs(value)), value) for value in covariances]
        sigmas = " ".join(f"{value:z8.4f}" for value in (north, east, down, *roots))
        time = to_calendar(s.time_ns + 500_000).isoformat(" ", "milliseconds").replace("-", "/")
        return (
            f"{time} {s.lat_deg:14.9f} {s.lon_deg:14.9f} {s.height_ellipsoid_m:10.4f}"
            f" {POS_QUALITY[s.status]:3d} {len(s.used_satellites):3d} {sigmas}"
            f" {s.correction_age_s or 0.0:z6.2f} {min(s.ratio or 0.0, 999.9):6.1f}\n"
        ).encode()


def csv_columns(field: str) -> list[str]:
    """The columns of a record's field: `sigma_ned_m` gives `sigma_north_m` and two more."""
    stem, _, unit = field.rpartition("_")
    if stem.endswith("_ned"):
        return [f"{stem.removesuffix('_ned')}_{axis}_{unit}" for axis in ("north", "east", "down")]
    if stem.endswith("attitude"):
        return [f"{stem}_{axis}_{unit}" for axis in ("roll", "pitch", "yaw")]
    if stem == "ecef":
        return [f"{stem}_{axis}_{unit}" for axis in "xyz"]
    return [field]


class CsvWriter(Writer):
    """The solution record with a column for each number. Unknown values are empty."""

    def __init__(self) -> None:
        self._columns = [csv_columns(field) for field in SolutionRecord.__struct_fields__]

    def header(self) -> bytes:
        return _row(name for names in self._columns for name in names)

    def line(self, solution: Solution) -> bytes:
        cells: list[object] = []
        values = msgspec.structs.astuple(to_record(solution))
        for names, value in zip(self._columns, values, strict=True):
            cells += value if isinstance(value, tuple) else [value] * len(names)
        return _row(None if isinstance(c, float) and math.isnan(c) else c for c in cells)


def _row(cells: Iterable[object]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue().encode()


FORMATS: dict[str, type[Writer]] = {
    "jsonl": JsonLinesWriter,
    "nmea": NmeaWriter,
    "pos": PosWriter,
    "csv": CsvWriter,
}

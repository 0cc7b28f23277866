"""The solution of a SPAN receiver's own INS."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from rtkd.model.epoch import Vector
from rtkd.model.inertial import InsState
from rtkd.model.time import SECOND_NS, from_week
from rtkd_drivers.novatel.catalogue import INS_STATUS
from rtkd_drivers.novatel.framing import is_known_time

_ALIGNED = frozenset(INS_STATUS.values())
_SIGMA_LIFE_NS = 5 * SECOND_NS
_SAME_STATE_NS = 1_000_000  # a header's time is rounded to this


class InsStates:
    """Joins each state with the latest sigmas, which may come in a log of their own."""

    def __init__(self) -> None:
        self._sigmas: list[Vector | None] = [None] * 3  # position, velocity, attitude
        self._sigmas_ns = 0
        self._last_ns = 0

    def pva(self, fields: list[Any], time_ns: int | None) -> Iterator[InsState]:
        """INSPVA and INSPVAS."""
        week, seconds, *values, status = fields
        if is_known_time(week, seconds):
            yield from self._state(from_week(week, seconds), values, status)

    def pvax(self, fields: list[Any], time_ns: int | None) -> Iterator[InsState]:
        """INSPVAX, whose height is above sea level."""
        status, _, lat_deg, lon_deg, height_m, undulation_m = fields[:6]
        self.stdev(fields[12:], time_ns)
        if time_ns is not None:
            values = lat_deg, lon_deg, height_m + undulation_m, *fields[6:12]
            yield from self._state(time_ns, values, status)

    def stdev(self, fields: list[Any], time_ns: int | None) -> tuple[()]:
        """INSSTDEV and INSSTDEVS."""
        triples = [(fields[n], fields[n + 1], fields[n + 2]) for n in (0, 3, 6)]
        self._sigmas = [t if all(0 < sigma < math.inf for sigma in t) else None for t in triples]
        self._sigmas_ns = time_ns or 0
        return ()

    def covariance(self, fields: list[Any], time_ns: int | None) -> tuple[()]:
        """INSCOV and INSCOVS.

        Beside INSPVAX on a ProPak6, position is north first, but velocity is east first and
        attitude pitch first.
        """
        position, attitude, velocity = (fields[start : start + 9 : 4] for start in (2, 11, 20))
        variances = position + [block[n] for block in (velocity, attitude) for n in (1, 0, 2)]
        return self.stdev([math.sqrt(abs(variance)) for variance in variances], time_ns)

    def _state(self, time_ns: int, values: Sequence[float], status: int) -> Iterator[InsState]:
        if abs(time_ns - self._last_ns) < _SAME_STATE_NS or not math.isfinite(sum(values)):
            return
        self._last_ns = time_ns
        lat_deg, lon_deg, height_m, north, east, up, roll, pitch, azimuth = values
        fresh = abs(time_ns - self._sigmas_ns) <= _SIGMA_LIFE_NS
        sigmas = self._sigmas if fresh else [None] * 3
        # Roll about the forward axis, pitch about the right one and azimuth from north are the
        # same three angles in NovAtel's right-forward-up body as in a forward-right-down one.
        yield InsState(
            time_ns=time_ns,
            lat_deg=lat_deg,
            lon_deg=lon_deg,
            height_ellipsoid_m=height_m,
            velocity_ned_mps=(north, east, -up),
            attitude_deg=(roll, pitch, azimuth),
            aligned=status in _ALIGNED,
            sigma_ned_m=sigmas[0],
            sigma_velocity_ned_mps=sigmas[1],
            sigma_attitude_deg=sigmas[2],
        )

"""Five systems on smooth true orbits, and the ephemerides that they broadcast.

Each issue of an ephemeris has its own small orbit and clock error, so two receivers that use
different issues disagree, as they do in the field.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtkd.model.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from rtkd.model.signal import (
    BEIDOU,
    GALILEO,
    GLONASS,
    GPS,
    QZSS,
    SPEED_OF_LIGHT_MPS,
    SYSTEM_LETTERS,
    satellite_id,
)
from rtkd.model.time import BEIDOU_LAG_NS, SECOND_NS, WEEK_NS, leap_seconds
from rtkd.simulation.earth import Array


class _Shell(NamedTuple):
    system: int
    first_number: int
    planes: int
    per_plane: int
    radius_m: float
    inclination_deg: float
    eccentricity: float
    longitude_deg: float | None = None  # geosynchronous: where all tracks cross the equator


_SHELLS = (
    _Shell(GPS, 1, 6, 5, 26_560e3, 55.0, 0.01),
    _Shell(GLONASS, 1, 3, 8, 25_510e3, 64.8, 0.001),
    _Shell(GALILEO, 1, 3, 8, 29_600e3, 56.0, 0.0003),
    _Shell(QZSS, 2, 3, 1, 42_164e3, 41.0, 0.075, 139.0),
    _Shell(BEIDOU, 6, 3, 1, 42_164e3, 55.0, 0.004, 118.0),
    _Shell(BEIDOU, 19, 3, 8, 27_906e3, 55.0, 0.001),
)
# By system, from each interface control document.
_GM = np.array([3.986005e14, 3.986004418e14, 3.986004418e14, 3.986005e14, 3.986004418e14])
_SPIN = np.array([7.2921151467e-5, 7.292115e-5, 7.2921151467e-5, 7.2921151467e-5, 7.292115e-5])
_RENEWAL_S = (7200, 1800, 600, 3600, 3600)
_TOE_AFTER_ISSUE_S = (7200, 900, 0, 3600, 0)
_CHANNELS = (1, -4, 5, 6, 1, -4, 5, 6, -2, -7, 0, -1, -2, -7, 0, -1, 4, -3, 3, 2, 4, -3, 3, 2)
_GLONASS_J2_M2 = 1.08262575e-3 * 6_378_136.0**2
_NODE_S = 30.0  # orbits are tabulated this often; cubic interpolation is then good to 0.1 mm
_ORBIT_ERROR_M = 0.7
_CLOCK_ERROR_M = 0.3
_B1_OVER_B2_SQUARED = (1561.098 / 1207.14) ** 2


class Constellation:
    """Arrays here have one column per entry of `satellites`."""

    def __init__(self, start_ns: int, systems: str, seed: int) -> None:
        self._start_ns, self._seed = start_ns, seed
        elements = _draw_elements(np.random.default_rng([seed, 0]))
        wanted = [SYSTEM_LETTERS[int(satellite) >> 6] in systems for satellite in elements["id"]]
        self._elements = {name: values[wanted] for name, values in elements.items()}
        self.satellites = self._elements["id"].astype(np.int64)
        self.systems = self.satellites >> 6
        self._glonass = self.systems == GLONASS
        self.channels = np.zeros_like(self.satellites)
        self.channels[self._glonass] = _CHANNELS[: self._glonass.sum()]
        self.group_delays_s = np.where(self._glonass, 0.0, self._elements["tgd"])
        self._motion_radps = self._elements["delta_n"] + np.sqrt(
            _GM[self.systems] / self._elements["a"] ** 3
        )
        # GLONASS is integrated forward, from before the earliest time that an ephemeris names.
        self._first_node = -round(1800 / _NODE_S)
        self._integrated: list[Array] = [self._kepler_states(np.array([-1800.0]))[0, self._glonass]]
        self._issues: dict[int, Ephemeris] = {}

    def states(self, times_s: Array, columns: NDArray[np.intp]) -> tuple[Array, Array]:
        """ECEF positions and velocities (n, k, 3) at times (n, k), by cubic Hermite pieces."""
        below, x = np.divmod(times_s / _NODE_S, 1.0)
        nodes = range(int(below.min()), int(below.max()) + 2)
        table = self._kepler_states(np.array(nodes, float) * _NODE_S)
        if self._glonass.any():
            table[:, self._glonass] = [self._glonass_states(node) for node in nodes]
        row = below.astype(np.intp) - nodes[0]
        left, right, x = table[row, columns], table[row + 1, columns], x[..., None]
        chord = (right[..., :3] - left[..., :3]) / _NODE_S
        cubic = left[..., 3:] + right[..., 3:] - 2 * chord
        square = chord - left[..., 3:] - cubic
        position = left[..., :3] + _NODE_S * x * (left[..., 3:] + x * (square + x * cubic))
        return position, left[..., 3:] + x * (2 * square + 3 * x * cubic)

    def clocks_m(
        self, times_s: Array, columns: NDArray[np.intp], position_m: Array, velocity_mps: Array
    ) -> tuple[Array, Array]:
        """Clock offsets (n, k), with the relativistic term, and their rates (k,), as ranges."""
        rate = self._elements["af1"][columns]
        steady_m = SPEED_OF_LIGHT_MPS * (self._elements["af0"][columns] + rate * times_s)
        periodic_m = -2 * (position_m * velocity_mps).sum(axis=-1) / SPEED_OF_LIGHT_MPS
        return steady_m + periodic_m * ~self._glonass[columns], SPEED_OF_LIGHT_MPS * rate

    def ephemeris(self, column: int, time_s: float) -> Ephemeris:
        """What one satellite is broadcasting at a time."""
        system = int(self.systems[column])
        now_ns = self._start_ns + round(time_s * SECOND_NS)
        lags_ns = {BEIDOU: BEIDOU_LAG_NS, GLONASS: leap_seconds(now_ns) * SECOND_NS}
        lag_ns = lags_ns.get(system, 0)
        issue = (now_ns - lag_ns) // (_RENEWAL_S[system] * SECOND_NS)
        own_toe_ns = (issue * _RENEWAL_S[system] + _TOE_AFTER_ISSUE_S[system]) * SECOND_NS
        toe_ns = own_toe_ns + lag_ns
        if column not in self._issues or self._issues[column].toe_ns != toe_ns:
            rng = np.random.default_rng([self._seed, 1, int(self.satellites[column]), issue])
            if system == GLONASS:
                self._issues[column] = self._glonass_issue(column, toe_ns, rng)
            else:
                toe_of_week_s = own_toe_ns % WEEK_NS / SECOND_NS
                self._issues[column] = self._kepler_issue(column, toe_ns, toe_of_week_s, issue, rng)
        return self._issues[column]

    def _broadcast_clock_s(self, column: int, t: float, rng: np.random.Generator) -> float:
        true_s = self._elements["af0"][column] + self._elements["af1"][column] * t
        return float(true_s + rng.normal(0, _CLOCK_ERROR_M / SPEED_OF_LIGHT_MPS))

    def _glonass_issue(self, column: int, toe_ns: int, rng: np.random.Generator) -> Ephemeris:
        t = (toe_ns - self._start_ns) / SECOND_NS
        position_m, velocity_mps = self.states(np.array([[t]]), np.array([column]))
        return GlonassEphemeris(
            satellite=int(self.satellites[column]),
            toe_ns=toe_ns,
            channel=int(self.channels[column]),
            healthy=True,
            position_m=tuple((position_m[0, 0] + rng.normal(0, _ORBIT_ERROR_M, 3)).tolist()),
            velocity_mps=tuple(velocity_mps[0, 0].tolist()),
            acceleration_mps2=(0.0, 0.0, 0.0),
            tau_s=-self._broadcast_clock_s(column, t, rng),
            gamma=float(self._elements["af1"][column]),
        )

    def _kepler_issue(
        self, column: int, toe_ns: int, toe_of_week_s: float, issue: int, rng: np.random.Generator
    ) -> Ephemeris:
        own = {name: float(values[column]) for name, values in self._elements.items()}
        system = self.systems[column]
        t = (toe_ns - self._start_ns) / SECOND_NS
        along, across = rng.normal(0, _ORBIT_ERROR_M / own["a"], 2)
        node = own["node"] + own["omega_dot"] * t + _SPIN[system] * (toe_of_week_s - t)
        second_delay = {GALILEO: 1.0, BEIDOU: _B1_OVER_B2_SQUARED}.get(system, 0.0)
        return KeplerEphemeris(
            satellite=int(own["id"]),
            toe_ns=toe_ns,
            toc_ns=toe_ns,
            issue=issue % 32,
            healthy=True,
            accuracy_m=2.0,
            sqrt_a=own["a"] ** 0.5,
            e=own["e"],
            i0=own["i0"] + own["i_dot"] * t,
            omega0=_wrapped(node + across),
            omega=own["omega"],
            m0=_wrapped(own["m0"] + self._motion_radps[column] * t + along),
            delta_n=own["delta_n"],
            omega_dot=own["omega_dot"],
            i_dot=own["i_dot"],
            cuc=own["cuc"],
            cus=own["cus"],
            crc=own["crc"],
            crs=own["crs"],
            cic=own["cic"],
            cis=own["cis"],
            af0=self._broadcast_clock_s(column, t, rng),
            af1=own["af1"],
            af2=0.0,
            group_delays_s=(own["tgd"], own["tgd"] * second_delay),
        )

    def _kepler_states(self, times_s: Array) -> Array:
        """Positions and velocities (n, satellites, 6) of the perturbed ellipses."""
        before, now, after = (self._kepler_m(times_s[:, None] + dt) for dt in (-0.05, 0.0, 0.05))
        return np.concatenate([now, (after - before) / 0.1], axis=-1)

    def _kepler_m(self, t: Array) -> Array:
        own = self._elements
        mean = own["m0"] + self._motion_radps * t
        anomaly = mean
        for _ in range(4):
            anomaly = anomaly + (mean - anomaly + own["e"] * np.sin(anomaly)) / (
                1 - own["e"] * np.cos(anomaly)
            )
        in_plane = np.cos(anomaly) - own["e"] + 1j * np.sqrt(1 - own["e"] ** 2) * np.sin(anomaly)
        latitude = np.angle(in_plane) + own["omega"]
        cos2, sin2 = np.cos(2 * latitude), np.sin(2 * latitude)
        radius_m = own["a"] * np.abs(in_plane) + own["crc"] * cos2 + own["crs"] * sin2
        tilt = own["i0"] + own["i_dot"] * t + own["cic"] * cos2 + own["cis"] * sin2
        latitude += own["cuc"] * cos2 + own["cus"] * sin2
        node = own["node"] + (own["omega_dot"] - _SPIN[self.systems]) * t
        equatorial = (np.cos(latitude) + 1j * np.sin(latitude) * np.cos(tilt)) * np.exp(1j * node)
        unit = np.stack([equatorial.real, equatorial.imag, np.sin(latitude) * np.sin(tilt)], -1)
        position_m: Array = radius_m[..., None] * unit
        return position_m

    def _glonass_states(self, node: int) -> Array:
        while len(self._integrated) <= node - self._first_node:
            state = self._integrated[-1]
            k1 = _glonass_rates(state)
            k2 = _glonass_rates(state + k1 * _NODE_S / 2)
            k3 = _glonass_rates(state + k2 * _NODE_S / 2)
            k4 = _glonass_rates(state + k3 * _NODE_S)
            self._integrated.append(state + (k1 + 2 * k2 + 2 * k3 + k4) * _NODE_S / 6)
        return self._integrated[node - self._first_node]


def _glonass_rates(state: Array) -> Array:
    """The rates of states (k, 6) under gravity with J2, in the turning Earth's frame."""
    x, y, z, vx, vy, vz = state.T
    r2, spin = x * x + y * y + z * z, _SPIN[GLONASS]
    central, bulge = -_GM[GLONASS] / r2**1.5, 1.5 * _GLONASS_J2_M2 / r2
    pull = central * (1 + bulge * (1 - 5 * z * z / r2))
    ax, ay = (pull + spin**2) * x + 2 * spin * vy, (pull + spin**2) * y - 2 * spin * vx
    rates: Array = np.stack([vx, vy, vz, ax, ay, (pull + 2 * central * bulge) * z], axis=1)
    return rates


def _wrapped(angle_rad: float) -> float:
    return float((angle_rad + np.pi) % (2 * np.pi) - np.pi)


def _draw_elements(rng: np.random.Generator) -> dict[str, Array]:
    """Walker patterns at a random phase, with perturbations of the usual sizes."""
    rows = []
    for shell in _SHELLS:
        node0, phase0 = rng.uniform(0, 2 * np.pi, 2)
        count = shell.planes * shell.per_plane
        for index in range(count):
            plane, slot = divmod(index, shell.per_plane)
            phase = phase0 + 2 * np.pi * (slot / shell.per_plane + plane / count)
            node = node0 + 2 * np.pi * plane / shell.planes
            perigee = rng.uniform(-np.pi, np.pi)
            if shell.longitude_deg is not None:
                node, perigee = np.radians(shell.longitude_deg) - phase, -np.pi / 2
            satellite = satellite_id(shell.system, shell.first_number + index)
            shape = shell.radius_m, np.radians(shell.inclination_deg), shell.eccentricity
            rows.append((satellite, *shape, node, perigee, phase - perigee + rng.normal(0, 0.05)))
    names = ("id", "a", "i0", "e", "node", "omega", "m0")
    elements = dict(zip(names, np.array(rows).T, strict=True))
    spreads = {
        "delta_n": 2e-9, "omega_dot": 4e-9, "i_dot": 2e-10, "cuc": 3e-6, "cus": 3e-6, "crc": 150.0,
        "crs": 60.0, "cic": 1e-7, "cis": 1e-7, "af0": 1.5e-4, "af1": 3e-12, "tgd": 4e-9,
    }  # fmt: skip
    return elements | {name: rng.normal(0, size, len(rows)) for name, size in spreads.items()}

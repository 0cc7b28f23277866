"""The solution record: one JSON object, the same in files and on MQTT."""

import msgspec

from rtkd.model.epoch import Vector
from rtkd.model.solution import Solution, Status
from rtkd.model.time import SECOND_NS, to_calendar, to_week

SCHEMA = 1


class SolutionRecord(msgspec.Struct, gc=False):
    """Scripts depend on these names. Fields may be added at the end, and none may change."""

    schema: int
    gps_week: int
    gps_tow_s: float
    utc: str
    status: Status
    reason: str | None
    ecef_m: Vector | None
    lat_deg: float | None
    lon_deg: float | None
    height_ellipsoid_m: float | None
    height_msl_m: float | None
    velocity_ned_mps: Vector | None
    sigma_ned_m: Vector | None
    baseline_ned_m: Vector | None
    satellites: int
    ratio: float | None
    adop_cycles: float | None
    correction_age_s: float | None
    station_id: int | None
    pdop: float | None
    hdop: float | None
    vdop: float | None
    protection_horizontal_m: float | None
    protection_vertical_m: float | None
    sigma_velocity_ned_mps: Vector | None
    propagated_s: float | None
    absolute_status: Status
    sigma_baseline_ned_m: Vector | None
    relative_velocity_ned_mps: Vector | None
    sigma_relative_velocity_ned_mps: Vector | None
    heading_deg: float | None
    pitch_deg: float | None
    sigma_heading_deg: float | None
    sigma_pitch_deg: float | None
    attitude_deg: Vector | None
    sigma_attitude_deg: Vector | None


# numpy's scalars are plain numbers too. msgspec writes NaN and infinity as null.
_ENCODER = msgspec.json.Encoder(enc_hook=lambda value: value.item())


def _short(value: float | None, scale: float = 1e4) -> float | None:
    # Several times quicker than round(value, n), and it lets NaN through.
    return None if value is None else (value * scale + 0.5) // 1.0 / scale


def _short_vector(vector: Vector | None) -> Vector | None:
    if vector is None:
        return None
    x, y, z = vector
    return (x * 1e4 + 0.5) // 1.0 / 1e4, (y * 1e4 + 0.5) // 1.0 / 1e4, (z * 1e4 + 0.5) // 1.0 / 1e4


def to_record(solution: Solution) -> SolutionRecord:
    """Round to a tenth of a millimetre, which keeps a message short on a radio link."""
    s = solution
    week, tow_s = to_week(s.time_ns)
    utc = to_calendar(s.time_ns - s.leap_seconds * SECOND_NS + 500_000)  # isoformat truncates
    return SolutionRecord(
        schema=SCHEMA,
        gps_week=week,
        gps_tow_s=tow_s,
        utc=utc.isoformat("T", "milliseconds") + "Z",
        status=s.status,
        reason=s.reason,
        ecef_m=_short_vector(s.ecef_m),
        lat_deg=_short(s.lat_deg, 1e10),
        lon_deg=_short(s.lon_deg, 1e10),
        height_ellipsoid_m=_short(s.height_ellipsoid_m),
        height_msl_m=_short(s.height_msl_m),
        velocity_ned_mps=_short_vector(s.velocity_ned_mps),
        sigma_ned_m=_short_vector(s.sigma_ned_m),
        baseline_ned_m=_short_vector(s.baseline_ned_m),
        satellites=len(s.used_satellites),
        ratio=_short(s.ratio, 1e2),
        adop_cycles=_short(s.adop_cycles),
        correction_age_s=_short(s.correction_age_s, 1e3),
        station_id=s.station_id,
        pdop=_short(s.pdop, 1e2),
        hdop=_short(s.hdop, 1e2),
        vdop=_short(s.vdop, 1e2),
        protection_horizontal_m=_short(s.protection_horizontal_m),
        protection_vertical_m=_short(s.protection_vertical_m),
        sigma_velocity_ned_mps=_short_vector(s.sigma_velocity_ned_mps),
        propagated_s=_short(s.propagated_s, 1e3),
        absolute_status=s.absolute_status or s.status,
        sigma_baseline_ned_m=_short_vector(s.sigma_baseline_ned_m),
        relative_velocity_ned_mps=_short_vector(s.relative_velocity_ned_mps),
        sigma_relative_velocity_ned_mps=_short_vector(s.sigma_relative_velocity_ned_mps),
        heading_deg=_short(s.heading_deg),
        pitch_deg=_short(s.pitch_deg),
        sigma_heading_deg=_short(s.sigma_heading_deg),
        sigma_pitch_deg=_short(s.sigma_pitch_deg),
        attitude_deg=_short_vector(s.attitude_deg),
        sigma_attitude_deg=_short_vector(s.sigma_attitude_deg),
    )


def encode(document: object) -> bytes:
    """JSON of a record or of plain containers, with null in place of NaN."""
    return _ENCODER.encode(document)


def to_json(solution: Solution) -> bytes:
    """The record as JSON, with no line end."""
    return _ENCODER.encode(to_record(solution))

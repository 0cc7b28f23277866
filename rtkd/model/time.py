"""GPS time as whole nanoseconds since 1980-01-06, and its relation to UTC."""

from bisect import bisect_right
from datetime import datetime, timedelta

SECOND_NS = 1_000_000_000
DAY_NS = 86_400 * SECOND_NS
WEEK_NS = 7 * DAY_NS
BEIDOU_LAG_NS = 14 * SECOND_NS  # GPS time minus BeiDou time
BEIDOU_WEEK_OFFSET = 1356
GALILEO_WEEK_OFFSET = 1024
GLONASS_UTC_OFFSET_NS = 3 * 3600 * SECOND_NS
UNIX_OFFSET_NS = 315_964_800 * SECOND_NS  # Unix time of the GPS epoch
SAME_EPOCH_NS = 25_000_000  # tags this close are one epoch

_GPS_EPOCH = datetime(1980, 1, 6)
_LEAP_MONTHS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7),
    (1993, 7), (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7),
    (2015, 7), (2017, 1),
)  # fmt: skip


def from_calendar(
    year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: float = 0.0
) -> int:
    """Count a calendar date from the GPS epoch, in the date's own time scale."""
    days = (datetime(year, month, day) - _GPS_EPOCH).days
    return days * DAY_NS + (hour * 3600 + minute * 60) * SECOND_NS + round(second * SECOND_NS)


def to_calendar(time_ns: int) -> datetime:
    """The inverse of `from_calendar`, to the nearest microsecond."""
    return _GPS_EPOCH + timedelta(microseconds=(time_ns + 500) // 1000)


_LEAPS_UTC_NS = [from_calendar(year, month, 1) for year, month in _LEAP_MONTHS]
_LEAPS_GPS_NS = [utc + (n + 1) * SECOND_NS for n, utc in enumerate(_LEAPS_UTC_NS)]


def from_week(week: int, tow_s: float) -> int:
    """Join a full GPS week and seconds of that week."""
    return week * WEEK_NS + round(tow_s * SECOND_NS)


def to_week(time_ns: int) -> tuple[int, float]:
    """Split into the full GPS week and seconds of that week."""
    week, rest_ns = divmod(time_ns, WEEK_NS)
    return week, rest_ns / SECOND_NS


def nearest(part_ns: int, period_ns: int, reference_ns: int) -> int:
    """The time nearest `reference_ns` that equals `part_ns` modulo `period_ns`."""
    return reference_ns + (part_ns - reference_ns + period_ns // 2) % period_ns - period_ns // 2


def leap_seconds(time_ns: int) -> int:
    """GPS time minus UTC at a GPS time, from the built-in table."""
    return bisect_right(_LEAPS_GPS_NS, time_ns)


def from_utc(utc_ns: int) -> int:
    """GPS time of a UTC date counted by `from_calendar`."""
    return utc_ns + bisect_right(_LEAPS_UTC_NS, utc_ns) * SECOND_NS

"""Settings of inertial aiding: the `[inertial]` table of the configuration."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True, kw_only=True)
class InertialSettings:
    """How the IMU or INS is mounted, and what is asked of it."""

    output_rate_hz: float = 0.0  # solutions between GNSS epochs; 0 for none

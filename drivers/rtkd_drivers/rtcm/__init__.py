"""RTCM 3."""

from rtkd_drivers.rtcm.driver import RtcmDriver

__all__ = ["RtcmDriver"]

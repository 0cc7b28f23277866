"""NovAtel OEMV, OEM6 and OEM7 logs, binary and ASCII."""

from rtkd_drivers.novatel.driver import NovatelDriver

__all__ = ["NovatelDriver"]

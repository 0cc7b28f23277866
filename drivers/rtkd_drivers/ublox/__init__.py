"""u-blox receivers, from generation 8 on."""

from rtkd_drivers.ublox.driver import UbloxDriver

__all__ = ["UbloxDriver"]

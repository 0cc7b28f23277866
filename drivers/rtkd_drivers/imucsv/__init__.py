"""IMU samples as CSV, under a header that names each column with its unit."""

from rtkd_drivers.imucsv.driver import ImuCsvDriver

__all__ = ["ImuCsvDriver"]

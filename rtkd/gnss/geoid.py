"""Height of the EGM96 geoid above the WGS 84 ellipsoid.

`egm96.xz` holds the NGA's public-domain grid of 15 arc minutes: 721 rows from south to north of
1440 little-endian int16 centimetres from 180 degrees west, each less its western neighbour.
"""

import functools
import lzma
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

_ROWS, _COLUMNS, _PER_DEGREE = 721, 1440, 4


@functools.cache
def _grid_cm() -> NDArray[np.int16]:
    packed = lzma.decompress(Path(__file__).with_name("egm96.xz").read_bytes())
    return np.frombuffer(packed, "<i2").reshape(_ROWS, _COLUMNS).cumsum(axis=1, dtype=np.int16)


def undulation_m(lat_deg: float, lon_deg: float) -> float:
    """Ellipsoidal height minus sea-level height, by bilinear interpolation."""
    y, x = (lat_deg + 90) * _PER_DEGREE, (lon_deg + 180) * _PER_DEGREE
    row, column = min(int(y), _ROWS - 2), int(x // 1)
    north, east = y - row, x - column
    left, right, at = column % _COLUMNS, (column + 1) % _COLUMNS, _grid_cm().item
    below = at(row, left) * (1 - east) + at(row, right) * east
    above = at(row + 1, left) * (1 - east) + at(row + 1, right) * east
    return (below * (1 - north) + above * north) / 100

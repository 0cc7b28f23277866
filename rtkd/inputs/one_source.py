"""Keeps a stream's epochs to one protocol at a time."""

import numpy as np

from rtkd.model.epoch import SLIP, Epoch
from rtkd.model.signal import SATELLITE_LIMIT

_TAKE_OVER_AFTER = 4  # epochs in a row


class OneSource:
    """A receiver can send each epoch twice, as RXM-RAWX and as RTCM, say, with other time tags
    and whole cycles between the phases. The first protocol to show is used, until another
    proves faster or the first falls silent."""

    def __init__(self) -> None:
        self._protocol: str | None = None
        self._passed_over = 0
        self._continued: np.ndarray | None = None  # by satellite and signal, since a change

    def admit(self, protocol: str, epoch: Epoch) -> bool:
        """Whether to use this epoch. After a change, each signal's first phase is a slip."""
        if protocol != self._protocol:
            if self._protocol is not None:
                self._passed_over += 1
                if self._passed_over < _TAKE_OVER_AFTER:
                    return False
                self._continued = np.zeros((SATELLITE_LIMIT, 320), bool)
            self._protocol = protocol
        self._passed_over = 0
        if self._continued is not None:
            rows = epoch.observations
            where = rows["satellite"], rows["signal"]
            first = np.isfinite(rows["phase_cycles"]) & ~self._continued[where]
            rows["flags"][first] |= SLIP
            self._continued[where] |= first
        return True

"""The contents of navigation files, handed out as a receiver would have got them."""

import math
import pickle
import tempfile
import weakref
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from rtkd.model.driver import Record
from rtkd.model.ephemeris import Ephemeris, KeplerEphemeris, Klobuchar, LeapSeconds
from rtkd.model.signal import BEIDOU, GALILEO
from rtkd.model.time import SECOND_NS

LOOK_AHEAD_NS = 120 * SECOND_NS
USEFUL_NS = 4 * 3600 * SECOND_NS  # no ephemeris serves further from its reference time
_FRESH_NS = 3600 * SECOND_NS


class Schedule:
    """Files list ephemerides in any order, so these wait on disk under a small index."""

    def __init__(self, records: Iterable[Record]) -> None:
        self._store = tempfile.TemporaryFile()  # noqa: SIM115 (closed with self)
        weakref.finalize(self, self._store.close)
        self._timeless: dict[type, Record] = {}
        offsets: defaultdict[tuple[int, bool], array[int]] = defaultdict(lambda: array("q"))
        for record in records:
            if isinstance(record, Ephemeris):
                fnav = isinstance(record, KeplerEphemeris) and record.fnav
                offsets[record.satellite, fnav].extend((record.toe_ns, self._store.tell()))
                pickle.dump(record, self._store)
            elif isinstance(record, Klobuchar | LeapSeconds):
                self._timeless.setdefault(type(record), record)
        rows = [np.empty((0, 3), np.int64)]
        rows += [_releases(satellite, pairs) for (satellite, _), pairs in offsets.items()]
        table = np.concatenate(rows)
        self._table = table[np.argsort(table[:, 0], kind="stable")]
        self.toes_ns = self._table[:, 1]
        self._next = 0
        self._next_ns = -math.inf

    def due(self, time_ns: int) -> Iterator[Record]:
        """The records, not given before, that an epoch at `time_ns` should have."""
        if time_ns < self._next_ns:
            return
        yield from self._timeless.values()
        self._timeless.clear()
        end = int(np.searchsorted(self._table[:, 0], time_ns, side="right"))
        for _, toe_ns, offset in self._table[self._next : end].tolist():
            if toe_ns >= time_ns - USEFUL_NS:
                self._store.seek(offset)
                yield pickle.load(self._store)
        self._next = end
        self._next_ns = int(self._table[end, 0]) if end < len(self._table) else math.inf


def _releases(satellite: int, pairs: "array[int]") -> "np.typing.NDArray[np.int64]":
    """Rows of (release time, reference time, offset) from one satellite's last two columns."""
    toes_ns, offsets = np.array(pairs).reshape(-1, 2).T
    distinct_ns, which = np.unique(toes_ns, return_inverse=True)
    gaps_ns = np.diff(distinct_ns, prepend=0)
    # Each takes over when it becomes the nearest in time...
    leads_ns = np.minimum(gaps_ns // 2, USEFUL_NS)
    if satellite >> 6 in (GALILEO, BEIDOU):
        # ...but these systems fit an orbit forward from its reference time, and send it after.
        leads_ns[gaps_ns <= _FRESH_NS] = 0
    return np.column_stack((toes_ns - leads_ns[which], toes_ns, offsets))

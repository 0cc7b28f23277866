"""Timing that stays comparable on a busy machine."""

import contextlib
import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping


def pin_to_one_core() -> None:
    """Keep this process and its children on one core."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def _cpu_s() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def best_times_s(runs: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The least CPU time of each run, children included. The runs take turns."""
    best = dict.fromkeys(runs, float("inf"))
    for _ in range(rounds):
        for name, run in runs.items():
            before_s = _cpu_s()
            run()
            best[name] = min(best[name], _cpu_s() - before_s)
    return best


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Hide standard error, where C code and children report their progress."""
    sys.stderr.flush()
    saved = os.dup(2)
    with tempfile.TemporaryFile() as sink:
        os.dup2(sink.fileno(), 2)
        try:
            yield
        finally:
            sys.stderr.flush()
            os.dup2(saved, 2)
            os.close(saved)

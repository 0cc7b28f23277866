"""Measurements that are too slow or noisy for tests. Run as `python -m benchmarks.NAME`."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

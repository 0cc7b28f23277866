"""Measurements that are too slow or noisy for tests. Run as `python -m benchmarks.NAME`."""

"""Benchmarks and long checks. Each runs as ``python -m benchmarks.NAME``."""

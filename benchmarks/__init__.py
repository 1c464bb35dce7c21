"""Measurements of edgewatch. Each module runs as `python -m benchmarks.NAME`."""

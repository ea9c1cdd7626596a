"""Measured figures. `python -m benchmarks` runs them all; docs/benchmarks.md holds the current ones."""

"""Benchmarks against other optimizers. Run `python -m benchmarks --help`."""

"""Estimating the strong convexity constant τ from complex calls (the paper's Section 4.5).

`estimate_tau` and `EstimatedTau` are public; the other names serve the algorithms and the examples.
"""

from .estimate import EstimatedTau, basis_pursuit, calls_needed, estimate_from_calls, estimate_tau

__all__ = ["EstimatedTau", "basis_pursuit", "calls_needed", "estimate_from_calls", "estimate_tau"]

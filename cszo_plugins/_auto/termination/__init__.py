"""Deciding that a run has ended, and telling a minimum from a saddle point, a plateau or an asymptote."""

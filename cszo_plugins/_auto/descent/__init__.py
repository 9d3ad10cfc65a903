"""The quasi-Newton stage, which needs nothing of f but values and slopes."""

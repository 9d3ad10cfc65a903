"""The Gauss–Newton stage, for an objective that returns its residuals."""

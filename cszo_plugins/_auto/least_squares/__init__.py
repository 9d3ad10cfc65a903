"""The Gauss–Newton model of the Hessian, for an objective that returns its residuals."""

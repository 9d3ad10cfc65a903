"""Stochastic approximation: wide stencils and averaging, for when noise hides the gradient."""

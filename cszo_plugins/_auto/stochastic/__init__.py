"""The stage of stochastic approximation, for when noise hides the gradient."""

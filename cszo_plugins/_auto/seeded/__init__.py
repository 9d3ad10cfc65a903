"""For a simulation that takes a seed: calls that are compared share one (common random numbers)."""

"""Running an engine to its end by calling the objective: in turn, vectorized or on workers."""

"""The stage for a minimum at a kink: a bundle method with a BFGS metric."""

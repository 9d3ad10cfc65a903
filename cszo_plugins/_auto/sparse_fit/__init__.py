"""Least squares with a sparse Jacobian, in time and memory that grow with its entries."""

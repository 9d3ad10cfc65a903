"""Test problems, written from their formulas in NumPy that is safe for complex steps."""

"""Calling the objective, and interpreting what it returns or raises."""

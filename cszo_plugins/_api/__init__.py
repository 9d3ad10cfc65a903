"""The public classes and functions that are built on the engine."""

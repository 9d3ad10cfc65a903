"""The frozen description of a problem."""

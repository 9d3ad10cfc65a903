"""Which algorithms wrote a stored run's exact state."""

# Raised by tests/fixtures/refresh.py whenever the points that a run asks for, or a saved class, change.
REVISION = 15

import pytest

from cszo_plugins._driver import call_costs


@pytest.fixture(autouse=True)
def stopped_clock(monkeypatch):
    """Calls take no time unless a test says so, so that no run depends on the machine's load."""
    monkeypatch.setattr(call_costs, "clock", lambda: 0.0)

"""An exact state may be resumed only by the algorithms that wrote it."""

from cszo_plugins._storage import REVISION
from tests.fixtures import fingerprint

ADVICE = "Run `python -m tests.fixtures.refresh`, which raises the revision and records it."


def test_behaviour_changes_only_with_the_revision():
    assert fingerprint.recorded_revision() == REVISION, ADVICE
    assert fingerprint.changes() == [], ADVICE

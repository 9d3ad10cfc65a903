"""An exact state may be resumed only by the algorithms that wrote it."""

import pytest

from cszo_plugins._storage import REVISION
from tests.fixtures import fingerprint, released

ADVICE = "Run `python -m tests.fixtures.refresh`, which raises the revision and records it."


def test_behaviour_changes_only_with_the_revision():
    assert fingerprint.recorded_revision() == REVISION, ADVICE
    assert fingerprint.changes() == [], ADVICE


def test_released_fixtures_are_as_their_release_wrote_them():
    listed = released.checksums()
    assert {"runs_v1.tar.xz", "runs_v2.tar.xz"} < listed.keys()
    assert {name: released.checksum_of(released.FOLDER / name) for name in listed} == listed


def test_a_released_fixture_is_not_written_again():
    path = released.FOLDER / "runs_v2.tar.xz"
    with pytest.raises(PermissionError, match="released fixture"):
        released.write_fixture(path, path.read_bytes())

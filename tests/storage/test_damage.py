"""Damaged, oversized and contended files give the right answer, or an error that loses nothing."""

import json
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import minimize, rosen

from cszo_plugins import Optimizer, StorageError
from cszo_plugins._evaluation.answers import Answers
from cszo_plugins._storage import restore, snapshot
from cszo_plugins._storage.journal import Entry, Journal
from cszo_scipy import cszo

X0 = [-1.2, 1.0]


def run(path=None, objective=rosen):
    return minimize(objective, X0, method=cszo, options={"checkpoint": path, "maxiter": 8})


def contents(folder):
    return {file: file.read_bytes() for file in folder.iterdir() if file.suffix != ".lock"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.json"


@pytest.fixture
def journal(path, monkeypatch):
    """As a kill at the 15th call leaves it."""
    monkeypatch.setattr("cszo_plugins._storage.checkpoint.LEAST_SECONDS_BETWEEN_WRITES", 1e9)
    seen = []
    run(path, lambda x: seen.append(contents(path.parent)) or rosen(x))
    for file, content in seen[14].items():
        file.write_bytes(content)
    return path.with_name("run.json.journal")


def assert_refused(path, match):
    before = contents(path.parent)
    with pytest.raises(StorageError, match=match) as caught:
        run(path)
    assert str(path) in str(caught.value)
    assert contents(path.parent) == before


def test_a_changed_character_in_a_journal_is_found(path, journal):
    whole = journal.read_bytes()
    for place in [*range(0, len(whole) - 1, 23), whole.index(b"\n")]:
        journal.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        line = whole.count(b"\n", 0, place) + 1
        assert_refused(path, f"journal is damaged: the checksum of line {line} ")
    journal.unlink()
    np.testing.assert_array_equal(run(path).x, run().x)


@pytest.mark.parametrize("edit", [lambda lines: lines.pop(3), lambda lines: lines.insert(3, b"[" * 200_000)])
def test_a_lost_or_foreign_line_is_found(edit, path, journal):
    lines = journal.read_bytes().split(b"\n")
    edit(lines)
    journal.write_bytes(b"\n".join(lines))
    assert_refused(path, "line 4")


@pytest.mark.parametrize("tail", [b"[" * 200_000, b"\0" * 4096 + b"]\n"], ids=["cut short", "zeros"])
def test_what_a_crash_leaves_at_the_end_of_a_journal_is_passed_over(tail, path, journal):
    journal.write_bytes(journal.read_bytes() + tail)
    calls, reference = [], run()
    result = run(path, lambda x: calls.append(1) or rosen(x))
    np.testing.assert_array_equal(result.x, reference.x)
    assert len(calls) <= reference.nfev - 14 + len(X0) + 1


@pytest.mark.skipif(sys.platform == "win32", reason="needs sparse files")
@pytest.mark.parametrize("name", ["run.json", "run.json.journal"])
def test_a_huge_file_is_refused_unread(name, path, journal):
    with path.with_name(name).open("r+b") as file:
        file.truncate(20 * 10**9)
    with pytest.raises(StorageError, match=f"{name} is .* it has 20,000,000,000 bytes"):
        run(path)
    assert path.with_name(name).stat().st_size == 20 * 10**9
    path.with_name(name).unlink()


def test_deep_nesting_and_a_folder_are_refused(path):
    path.write_text("[" * 200_000)
    assert_refused(path, "not complete JSON")
    with pytest.raises(StorageError, match="not an ordinary file"):
        Optimizer.load(path.parent)


def test_a_second_run_on_one_path_is_refused_and_the_first_goes_on(path):
    def objective(x):
        assert_refused(path, "in use by another run")
        return rosen(x)

    np.testing.assert_array_equal(run(path, objective).x, run().x)
    assert list(path.parent.iterdir()) == [path]


def test_saves_to_one_path_take_turns(path):
    with ThreadPoolExecutor(3) as executor:
        list(executor.map(lambda start: Optimizer([start], rng=0).save(path), range(9)))
    assert Optimizer.load(path).result().x[0] in range(9)


def test_the_record_stands_in_for_a_cache_that_cannot_be_read():
    optimizer, fresh = Optimizer(X0, rng=0), Optimizer(X0, rng=1)
    for _ in range(30):
        query = optimizer.ask()
        optimizer.tell(query, rosen(query.point))
    document = json.loads(json.dumps(snapshot(optimizer._engine)))
    document["progress"]["tree"][1]["@"] = "a class of another day"
    assert not restore(fresh._engine, document)
    np.testing.assert_array_equal(fresh.result().history, optimizer.result().history)
    del document["progress"]["tree"][0]["x"]
    with pytest.raises(StorageError, match="damaged"):
        restore(fresh._engine, document)


def test_a_journal_keeps_vectors_and_leaves_large_ones_to_the_next_whole_write(path):
    journal, vectors = Journal(path), [np.array([1 + 2j, 3]), np.nan]
    journal.begin("file")
    for values in (vectors, [np.zeros(10**6)] * 20, [1.0]):
        journal.append(Entry.of(Answers(values)))
    journal.close()
    (entry,) = journal.entries("file")
    np.testing.assert_array_equal(entry.answers().values, [vectors[0], [np.nan] * 2])
    assert entry.outputs()[0, 0] == 6 + 4j

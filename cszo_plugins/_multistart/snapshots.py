"""A search as a JSON document: its lasting record, and a cache of its exact state."""

from contextlib import suppress
from typing import Any

from .._storage import REVISION, decode, encode, restore, snapshot
from .active_runs import ActiveRuns
from .local_run import LocalRun
from .options import Options
from .record import search_from, search_record

# Raise it when this package changes the points that it proposes, or one of its saved classes.
SEARCH_REVISION = 5


def search_snapshot(runs: ActiveRuns) -> dict[str, Any]:
    run_states = {number: run.state for number, run in runs.by_number.items()}
    return {
        "revision": [REVISION, SEARCH_REVISION],
        # Encoded together, the cache only refers to the arrays that the record holds.
        "search": encode((search_record(runs.state, run_states), (runs.state, run_states))),
        "engines": [snapshot(run.engine) for run in runs.by_number.values()],
    }


def restored_search(document: dict[str, Any], options: Options) -> tuple[ActiveRuns, bool]:
    """Return the runs with the search's state, and whether they go on bit for bit."""
    encoded, cache = document["search"], None
    if document["revision"] == [REVISION, SEARCH_REVISION]:
        # The record stands in for a cache that cannot be read.
        with suppress(ValueError):
            _, cache = decode(encoded)
    state, run_states = cache or search_from(decode(encoded | {"tree": encoded["tree"][0]}))
    runs, is_exact = ActiveRuns(options, state), cache is not None
    for (number, run_state), progress in zip(run_states.items(), document["engines"], strict=True):
        engine = run_state.engine(options)
        is_exact &= restore(engine, progress)
        runs.by_number[number] = LocalRun(run_state, engine, options)
    if not is_exact:
        runs.review_all()
    return runs, is_exact

"""The record of a multistart search, from the state that version 1 dumped."""

from typing import Any

import numpy as np

from ..codec import Json, encode
from .algorithms import Fields
from .record import ORACLES

OLD_SOURCES = {
    "ENCORE": "warm restart",
    "WIDE_END": "relaxed end",
    "USER": "user",
    "NEIGHBOUR": "neighbour",
    "RESTART": "restart",
    "LANDING": "restoration",
}


def search_snapshot(state: Fields, courses: dict[int, Fields], engines: list[Json]) -> dict[str, Json]:
    """A snapshot with a record and no cache."""
    return {"revision": None, "search": encode((_search(state, courses), None)), "engines": engines}


def _search(state: Fields, courses: dict[int, Fields]) -> Fields:
    explorer, pending = state["explorer"], state["pending"]
    return {
        **{name: state[name] for name in ("seed", "is_best_unfinished", "is_noisy")},
        "counts": (*_values(state, "asks", "draws", "descents_begun"), explorer["restarts"]),
        "space": _values(state["space"], "lower", "upper", "step", "log", "unordered", "spread"),
        "defaults": explorer["defaults"],
        "best": state["best"] and _point(state["best"]),
        "best_run": state["owner"],
        "best_source": OLD_SOURCES[state["source"]],
        "oracle": ORACLES[state["rung"]],
        "noise": _values(state["noise"], "real", "imaginary", "slope"),
        "constraint_ranges": _values(state["margins"], "lowest", "highest", "zeros"),
        "needs_feasible_map": state["has_walls"],
        "warm_restarts": [(OLD_SOURCES[source], values) for source, values in explorer["encores"]],
        "restorations": explorer["landings"],
        "starts": [(OLD_SOURCES[source], _point(sample)) for source, sample in explorer["candidates"]],
        "ends": explorer["ends"],
        "sampled": np.array(list(explorer["scouted"]), dtype=np.uint32),
        "optimised": np.array(list(explorer["descended"]), dtype=np.uint32),
        "pending": {
            key: (
                OLD_SOURCES[errand["source"]],
                *_values(errand, "descent", "ticket", "values", "is_stepped"),
            )
            for key, errand in (pending["overdue"] | pending["errands"]).items()
        },
        "runs": {number: _run(course) for number, course in courses.items()},
    }


def _run(course: Fields) -> Fields:
    return {
        **{
            name: course[name] for name in ("base", "budget", "oracle", "shifts", "clipped", "checking_calls")
        },
        "source": OLD_SOURCES[course["source"]],
        "start": _point(course["start"]),
        "best": _point(course["best"]),
        "variables": _values(course["chart"], "variables", "log", "lower", "upper"),
        "scaling": _values(course["chart"], "origin", "unit"),
        "feasible_map": course["fold"] and _values(course["fold"], "anchor", "start", "bounds"),
        "is_relaxed": course["is_wide"],
        "is_screening": course["is_tryout"],
    }


def _point(sample: Fields) -> tuple[Any, ...]:
    return _values(sample, "values", "value", "constraints", "error", "is_inferred")


def _values(fields: Fields, *names: str) -> tuple[Any, ...]:
    return tuple(fields[name] for name in names)

"""The attributes of the first release's pickled samplers, trials and optimizers, as version 2 has them."""

from enum import IntEnum
from typing import Any

from ..._common.pickling import present_path
from ..._problem.noise import Noise
from ..retired_paths import StandIn, retire
from ..snapshots import snapshot
from .algorithms import Fields
from .record import ORACLES
from .search import OLD_SOURCES, search_snapshot

SEARCH_CLASSES = {
    "chart": ["Chart"],
    "descent": ["Course", "Descent"],
    "explorer": ["Explorer"],
    "margins": ["Margins"],
    "messages": ["Bearings", "Errand", "Proposal", "Sample"],
    "options": ["Options"],
    "pending": ["Pending"],
    "roster": ["Roster"],
    "search": ["Search"],
    "space": ["Dimension", "Space"],
    "state": ["State"],
    "walls": ["Fold"],
}
# By module: each enum's name, and its members in order.
ENUMS = {"_search.messages": ("Source", list(OLD_SOURCES)), "_oracle": ("Rung", list(ORACLES))}


def retire_optuna_paths() -> None:
    _retire_search_paths()
    retire("cszo_optuna._stepping", Flight=StandIn, SteppedTrial="cszo_optuna._trial:SteppedTrial")


def retire_nevergrad_paths() -> None:
    """To be called once the adapter's modules are imported."""
    _retire_search_paths()
    retire("cszo_nevergrad._optimizer", _Flight=StandIn)
    retire("cszo_plugins._answers", Answers=present_path("Answers"))


def upgraded_sampler(attributes: Fields) -> Fields:
    return {
        **{name: attributes.pop(f"_{name}") for name in ("seed", "x0", "independent", "can_step")},
        "options": _options(attributes.pop("_options")),
        "pending": {key: _pending_trial(flight) for key, flight in attributes.pop("_flights").items()},
        "others": attributes,
    }


def upgraded_trial(attributes: Fields) -> Fields:
    flight = attributes["_flight"]
    return {
        "trial": attributes["real_trial"],
        "pending": flight and _pending_trial(flight),
        "set_constraints": {},
        **{
            name: attributes[f"_{name}"]
            for name in ("is_needed", "held_constraints", "stepped_params", "reported")
        },
    }


def upgraded_optimizer(attributes: Fields) -> Fields:
    begun = attributes.pop("_begun")
    roster = vars(begun[1])["_roster"] if begun else None
    del attributes["_constraints"]
    return {
        **{name: attributes.pop(f"_{name}") for name in ("keys", "unaccepted", "can_step")},
        "options": _options(attributes.pop("_options")),
        "search": roster and _search(roster),
        # Each engine gave the warning as it was unpickled.
        "has_warned": bool(roster and roster.descents),
        "pending": {
            uid: (flight.key, _proposal(flight.proposal), flight.values, flight.is_stepped)
            for uid, flight in attributes.pop("_flights").items()
        },
        "calls": [],
        # A job that raised may be first in line, and would raise again.
        "has_raised": any(_holds_error(job) for _, job in attributes["_finished_jobs"]),
        "others": {name: value for name, value in attributes.items() if name != "_latest"},
    }


def _retire_search_paths() -> None:
    for module, names in SEARCH_CLASSES.items():
        retire(f"cszo_plugins._search.{module}", **dict.fromkeys(names, StandIn))
    for module, (name, members) in ENUMS.items():
        retire(f"cszo_plugins.{module}", **{name: IntEnum(name, members, start=0)})  # type: ignore[misc]


def _options(options: Any) -> Fields:
    return {name: getattr(options, name) for name in ("algorithm", "oracle", "noise", "domain")}


def _proposal(proposal: Any) -> Fields:
    names = "values", "stepped", "lifted", "known", "is_inferred", "is_needed", "is_random"
    context = proposal.bearings and proposal.bearings.arguments
    return {name: getattr(proposal, name) for name in names} | {"context": context}


def _pending_trial(flight: Any) -> Fields:
    names = "distributions", "params", "dependent", "sign", "is_first", "error"
    return {name: getattr(flight, name) for name in names} | {"proposal": _proposal(flight.proposal)}


def _search(roster: Any) -> Fields:
    courses = {number: _plain(descent.course) for number, descent in roster.descents.items()}
    engines = [snapshot(descent.engine) for descent in roster.descents.values()]
    return search_snapshot(_plain(roster.state), courses, engines)


def _holds_error(job: Any) -> bool:
    return getattr(getattr(job, "_result", None), "error", None) is not None


def _plain(value: Any) -> Any:
    """The same as `decode_plain` gives for what was encoded."""
    if isinstance(value, StandIn | Noise):
        return _plain(vars(value))
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_plain, value))
    return value.name if isinstance(value, IntEnum) else value

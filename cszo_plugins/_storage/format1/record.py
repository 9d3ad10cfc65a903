"""The record of a run, from the state that version 1 dumped."""

from typing import Any

import numpy as np

from ..._common.arrays import Points, Vector
from ..._contract.record import OpenQuery, Record, UncheckedClaim
from ..._contract.status import Status
from ..._problem.noise import Noise
from ..._problem.settings import Settings
from ..codec import Json
from .algorithms import Fields, Reported, pick, read_auto, read_paper
from .plain import decode_plain

ORACLES = {"PLAIN": "complex", "LIFTED": "lifted", "REAL": "real"}
# Version 1 did not note a start check that was cut short. Under noise one could take 60 calls or so, and
# it left a third of the budget alone.
AMPLE_BUDGET = 100


def read_record(progress: dict[str, Json], settings: Settings, is_fixed: bool) -> Record:
    """`settings` has the stored budget. `is_fixed` is false if the objective may change between calls."""
    state, generator = decode_plain(progress)
    run, ledger, history = state["run"], state["ledger"], state["history"]
    oracle, site, algorithm = run["oracle"], run["site"], run["progress"]
    learnt: Any = None
    believed = None
    with np.errstate(all="ignore"):
        if algorithm is not None and algorithm["@"] == "auto-progress":
            learnt, believed = read_auto(algorithm)
        elif algorithm is not None:
            learnt, believed = read_paper(algorithm, settings.project, is_fixed)
    reported = believed if believed is not None and not is_fixed else _reported(run, believed, settings.x0)
    check = run["check"] or {}
    return Record(
        status=Status[run["status"]],
        detail=run["detail"],
        closing=None if run["closing"] is None else Status[run["closing"]],
        claim=_claim(check["claim"]) if "claim" in check else None,
        **reported._asdict(),
        calls=ledger["answered"],
        iterations=0 if algorithm is None else algorithm["iterations"],
        history=(history["calls"], history["values"]),
        history_stride=history["stride"],
        tickets_issued=ledger["tickets_issued"],
        open_queries=[
            _open_query(ticket, loan, ledger["rounds"]) for ticket, loan in ledger["loans"].items()
        ],
        generator=generator,
        oracle="complex" if check.get("@") == "lifted-trial" else ORACLES[oracle["rung"]],
        is_oracle_checked=oracle["proven"],
        is_check_cut_short=is_fixed and oracle["proven"] and settings.budget < AMPLE_BUDGET,
        noise=_noise(oracle["noise"]),
        constraint_noise=[_noise(noise) for noise in oracle["constraint_noise"]],
        start_value=run["start_value"],
        real_call=None if site is None else (site["x"], site["outputs"]),
        smooth_share=1.0 if site is None else site["length"],
        learnt=learnt,
    )


def read_identity(section: dict[str, Json]) -> tuple[Any, ...]:
    """A checkpoint's seed, and its first and latest calls as (point, is lifted, outputs)."""
    seed, *calls = decode_plain(section)
    return seed, *(call and (call["point"], call["lifted"], call["outputs"]) for call in calls)


def _reported(run: Fields, believed: Reported | None, x0: Vector) -> Reported:
    """The algorithm's estimate while it was at work, and otherwise the latest real call."""
    check = run["check"] or {}
    site = check.get("site") or run["site"]
    if site is None:
        return believed or Reported(x0, None, None, {})
    called = Reported(site["x"], site["outputs"], None, believed.extras if believed else {})
    if believed is None:
        return called
    if np.array_equal(called.x, believed.x):
        return believed if believed.fun_error else called
    is_at_work = run["status"] == "RUNNING" and check.get("@") not in ("start-check", "lifted-trial")
    return believed if is_at_work else called


def _claim(claim: Fields) -> UncheckedClaim:
    return UncheckedClaim(status=Status[claim["status"]], **pick(claim, "detail", "gradient", "direction"))


def _noise(noise: Fields) -> Noise:
    return Noise(**pick(noise, "real", "imaginary", "slope"))


def _open_query(ticket: int, loan: Fields, rounds: dict[int, Fields]) -> OpenQuery:
    entry = rounds.get(loan["round_number"])
    points = None if entry is None else _points(entry["round"], slice(loan["start"], loan["stop"]))
    return OpenQuery(ticket=ticket, calls=loan["stop"] - loan["start"], points=points)


def _points(round: Fields, calls: slice) -> Points | None:
    """Only for the kinds of round that a warm start can be expected to ask for again."""
    if round["@"] == "calls":
        return round["locations"][calls]
    if round["@"] == "complex-steps" and isinstance(round["directions"], np.ndarray):
        return round["x"] + 1j * (round["radii"][calls, None] * round["directions"][calls])
    return None

"""What a search has found, in plain data from which any later release can go on.

The keys are the lasting part of the stored format, so each is written out, whatever the fields are called.
"""

from typing import Any

import numpy as np

from .._problem.noise import Noise
from . import engine_state
from .constraint_ranges import ConstraintRanges
from .feasible_map import FeasibleSetMap
from .local_run import LocalRunState
from .messages import PendingEvaluation, Sample, Source
from .pending import Pending
from .smoothness import Smoothness
from .space import Space
from .starts import Starts
from .state import SearchState
from .surrogate import TrialTable
from .transform import VariableTransform

Record = dict[str, Any]

SOURCES = {
    "warm restart": Source.WARM_RESTART,
    "relaxed end": Source.RELAXED_END,
    "user": Source.USER,
    "neighbour": Source.NEIGHBOUR,
    "restart": Source.EXPLORATION,
    "restoration": Source.RESTORATION,
    "test": Source.TEST,
}
SOURCE_NAMES = {source: name for name, source in SOURCES.items()}


def search_record(state: SearchState, runs: dict[int, LocalRunState]) -> Record:
    space, starts, ranges, noise = state.space, state.starts, state.constraint_ranges, state.noise
    evaluations, table = state.pending.overdue | state.pending.evaluations, state.table
    return {
        "seed": state.seed,
        "counts": (state.asks, state.draws, state.runs_begun, state.calls),
        "space": (space.lower, space.upper, space.step, space.log, space.unordered, space.spread),
        "defaults": starts.defaults,
        "best": state.best and _point(state.best),
        "best_run": state.best_run,
        "best_source": SOURCE_NAMES[state.source],
        "oracle": engine_state.mode_name(state.mode),
        "noise": (noise.real, noise.imaginary, noise.slope),
        "is_noisy": state.is_noisy,
        "constraint_ranges": (ranges.lowest, ranges.highest, ranges.zeros),
        "needs_feasible_map": state.needs_feasible_map,
        "warm_restarts": [(SOURCE_NAMES[source], values) for source, values in starts.warm_restarts],
        "restorations": starts.restorations,
        "starts": [(SOURCE_NAMES[source], _point(sample)) for source, sample in starts.candidates],
        "sampled": np.array(list(starts.sampled), dtype=np.uint32),
        "optimised": np.array(list(starts.optimised), dtype=np.uint32),
        "pending": {
            key: (SOURCE_NAMES[call.source], call.run, call.ticket, call.values, call.is_stepped)
            for key, call in evaluations.items()
        },
        "table": (table.points, table.outputs, table.counts, table.is_visited),
        # Fitted afresh, the model would give another answer than the one that was stored.
        "model": (state.hyperparameters, state.fitted_rows, table.added),
        "slopes": (table.slope_points, table.slope_steps, table.slope_outputs, state.slope_trials),
        "smoothness": (state.smoothness.name.lower(), state.tested_trials, state.variation),
        "runs": {number: _run_record(run) for number, run in runs.items()},
    }


def search_from(record: Record) -> tuple[SearchState, dict[int, LocalRunState]]:
    space = Space(*record["space"])
    asks, draws, runs_begun, calls = record["counts"]
    real, imaginary, slope = record["noise"]
    starts = Starts(
        record["defaults"],
        warm_restarts=[(SOURCES[name], values) for name, values in record["warm_restarts"]],
        restorations=record["restorations"],
        candidates=[(SOURCES[name], _sample(point, space)) for name, point in record["starts"]],
        sampled=dict.fromkeys(record["sampled"].tolist()),
        optimised=dict.fromkeys(record["optimised"].tolist()),
    )
    pending = {
        key: PendingEvaluation(SOURCES[name], *rest) for key, (name, *rest) in record["pending"].items()
    }
    state = SearchState(
        record["seed"],
        space,
        starts,
        Pending(pending),
        best=record["best"] and _sample(record["best"], space),
        best_run=record["best_run"],
        source=SOURCES[record["best_source"]],
        mode=engine_state.mode_named(record["oracle"]),
        noise=Noise(real=real, imaginary=imaginary, slope=slope),
        is_noisy=record["is_noisy"],
        constraint_ranges=ConstraintRanges(*record["constraint_ranges"]),
        needs_feasible_map=record["needs_feasible_map"],
        asks=asks,
        draws=draws,
        runs_begun=runs_begun,
    )
    if "table" in record:
        *slopes, state.slope_trials = record["slopes"]
        state.table, state.calls = TrialTable(*record["table"], *slopes), calls
        state.hyperparameters, state.fitted_rows, state.table.added = record["model"]
        smoothness, state.tested_trials, state.variation = record["smoothness"]
        state.smoothness = Smoothness[smoothness.upper()]
    else:
        # Versions 1 and 2 had no opening, and took every objective for smooth until a run found noise.
        state.calls, state.smoothness = asks, Smoothness.NOISY if state.is_noisy else Smoothness.SMOOTH
    return state, {number: _run_from(run, space) for number, run in record["runs"].items()}


def _run_record(run: LocalRunState) -> Record:
    transform, feasible_map = run.transform, run.feasible_map
    return {
        "source": SOURCE_NAMES[run.source],
        "start": _point(run.start),
        "best": _point(run.best),
        "base": run.base,
        "variables": (transform.variables, transform.log, transform.lower, transform.upper),
        "scaling": (transform.origin, transform.unit),
        "feasible_map": feasible_map and (feasible_map.centre, feasible_map.start, feasible_map.bounds),
        "budget": run.budget,
        "oracle": run.oracle,
        "shifts": run.shifts,
        "clipped": run.clipped,
        "is_relaxed": run.is_relaxed,
        "warm_up_calls": run.warm_up_calls,
    }


def _run_from(record: Record, space: Space) -> LocalRunState:
    best = _sample(record["best"], space)
    return LocalRunState(
        source=SOURCES[record["source"]],
        start=_sample(record["start"], space),
        best=best,
        latest=best,
        base=record["base"],
        transform=VariableTransform(*record["variables"], *record["scaling"]),
        feasible_map=record["feasible_map"] and FeasibleSetMap(*record["feasible_map"]),
        budget=record["budget"],
        oracle=record["oracle"],
        shifts=record["shifts"],
        clipped=record["clipped"],
        is_relaxed=record["is_relaxed"],
        warm_up_calls=record.get("warm_up_calls", 0),
    )


def _point(sample: Sample) -> tuple[Any, ...]:
    return sample.values, sample.value, sample.constraints, sample.error, sample.is_inferred


def _sample(point: tuple[Any, ...], space: Space) -> Sample:
    values, value, constraints, error, is_inferred = point
    return Sample(values, value, constraints, space, error, is_inferred)

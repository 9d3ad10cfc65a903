"""Using a journal's calls where the algorithm that chose their points is not at hand."""

from dataclasses import replace

import numpy as np

from .._common.arrays import Vector
from .._contract.record import LocalModel, Record
from .._engine.warm_start import residuals_of
from .._evaluation.answers import real_or_nan
from .._evaluation.residuals import sums_of_squares
from .._problem.settings import Settings
from .journal import Entry

# A point that its projection moves by less than this share is in the domain.
IN_DOMAIN = 1e-12


def caught_up(record: Record, entries: list[Entry], settings: Settings) -> Record:
    """Count the calls, and move to the best of them unless noise makes that a matter of luck."""
    calls = record.calls + sum(len(entry.values) for entry in entries)
    record = replace(record, calls=calls, iterations=max(record.iterations, entries[-1].iterations))
    is_noisy = any(noise.kind != "none" for noise in (record.noise, *record.constraint_noise))
    if settings.residuals:
        entries = _summed(entries, record)
    best = None if is_noisy else _best_call(entries, record.outputs, settings)
    if best is None:
        return record
    x, outputs = best
    learnt = record.learnt
    if isinstance(learnt, LocalModel):
        travel = np.maximum(learnt.travel, np.abs(x - learnt.start))
        decrease = learnt.decrease + max(0.0, float(learnt.outputs[0] - outputs[0]))
        learnt = replace(learnt, x=x, outputs=outputs, travel=travel, decrease=decrease)
        learnt = replace(learnt, is_gradient_at_x=False, last_step=None)
    return replace(record, x=x, outputs=outputs, learnt=learnt, claim=None)


def _summed(entries: list[Entry], record: Record) -> list[Entry]:
    """The entries that have points, with sums of squares in place of residuals."""
    form, summed = residuals_of(record), []
    for entry in entries:
        if not isinstance(entry.points, int):
            sums, _, form = sums_of_squares(list(entry.values), form, entry.points.dtype.kind == "c")
            summed.append(replace(entry, values=np.array(sums)))
    return summed


def _best_call(
    entries: list[Entry], known: Vector | None, settings: Settings
) -> tuple[Vector, Vector] | None:
    """The lowest call, if any is below the known outputs and breaks the constraints no more than they do."""
    calls = [
        # A seed may follow the point.
        (point.real[: settings.n], outputs.real)
        for entry in entries
        if not isinstance(entry.points, int)
        for point, outputs in zip(
            entry.points,
            entry.outputs()
            if entry.points.dtype.kind == "c"
            else real_or_nan(entry.outputs().astype(complex)),
            strict=True,
        )
    ]
    # A complex call is finite where a logarithm or a root fails at its real part.
    undefined = {x.tobytes() for x, outputs in calls if not np.isfinite(outputs).all()}
    value, violation = (np.inf, np.inf) if known is None else (known[0], settings.violation(known))
    better = [
        (x, outputs)
        for x, outputs in calls
        if x.tobytes() not in undefined and outputs[0] < value and settings.violation(outputs) <= violation
    ]
    # A difference may have stepped outside a curved domain.
    best = min(better, key=lambda call: call[1][0], default=None)
    return (
        best if best is not None and np.allclose(settings.project(best[0]), best[0], IN_DOMAIN, 0) else None
    )

"""What each algorithm had learnt, and what it reported, from its dump in version 1."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._common.arrays import TINY, Vector
from ..._contract.record import Averages, InverseHessian, Iterates, LocalModel

Fields = dict[str, Any]


class Reported(NamedTuple):
    x: Vector
    outputs: Vector | None
    fun_error: float | None
    extras: Fields


def read_auto(progress: Fields) -> tuple[LocalModel, Reported]:
    stage, place = progress["stage"], progress["stage"]["place"]
    stopping, wide = place["stopping"], place["wide"] or {}
    model = LocalModel(
        **pick(place, "x", "outputs", "scale"),
        **pick(stopping, "start", "start_value", "travel"),
        smooth_share=place["aperture"]["smooth_share"],
        decrease=stopping["fall"],
        inverse_hessian=_inverse_hessian(place["model"]["metric"]),
        gradients=place["model"]["gradients"] if place["model"]["sweeps"] else None,
        is_gradient_at_x=stage.get("walk") is not None,
        last_step=stage.get("last_step"),
        step_length=place["aperture"]["step"],
        multipliers=_multipliers(place),
        noise_radius=wide.get("radius"),
        noise_variances=wide.get("variances"),
        averages=_averages(stage) if stage["@"] == "averaging" else None,
    )
    gradients = model.gradients if model.averages is None else model.averages.gradients
    extras = {} if gradients is None else {"jac": gradients[:, 0]}
    if gradients is not None and model.multipliers is not None:
        extras["multipliers"] = model.multipliers
    if model.averages is not None and model.averages.value_weight:
        return model, Reported(model.x, *_averaged_outputs(stage, model.averages), extras)
    best = (stage.get("walk") or {}).get("best") or place
    return model, Reported(best["x"], best["outputs"], None, extras)


def read_paper(
    progress: Fields, project: Callable[[Vector], Vector], is_fixed: bool
) -> tuple[Iterates, Reported]:
    plan, source, watch, tiny = (progress[part] for part in ("plan", "source", "watch", "tiny_step"))
    iterates = Iterates(
        **pick(progress, "x", "start_value", "last_good", "last_value", "steps", "discarded", "loss"),
        **pick(progress, "tau_points", "tau_values"),
        **pick(plan, "tau", "tau_is_known"),
        **pick(watch, "start", "failures", "steepest", "steepest_slope", "early_slope", "recent_slope"),
        planned_steps=plan["steps"],
        sums=[(part["after"], part["total"], part["count"]) for part in progress["average"]["stretches"]],
        directions=source["block"][max(0, source["used"] - len(progress["step_sizes"])) :],
        has_diverged=progress["lost"],
        doubted_step=tiny and (tiny["x"], tiny["direction"], tiny["slope"], tiny["safe_radius"]),
    )
    extras: Fields = {"x_last": iterates.x}
    if not math.isnan(iterates.tau):
        extras["tau"] = iterates.tau
    if not is_fixed:
        extras["cumulative_loss"] = iterates.loss
    if iterates.has_diverged:
        return iterates, Reported(iterates.start, np.array([iterates.start_value]), None, extras)
    x, measured = iterates.x, iterates.steps - iterates.failures
    if iterates.sums:
        _, totals, counts = zip(*iterates.sums, strict=True)
        x = project(sum(totals[1:], totals[0]) / sum(counts))
    value = iterates.last_value if is_fixed or not measured else iterates.loss / measured
    return iterates, Reported(x, np.array([value]), None, extras)


def pick(fields: Fields, *names: str) -> Fields:
    return {name: fields[name] for name in names}


def _inverse_hessian(metric: Fields) -> InverseHessian:
    if metric["@"] == "factor-metric":
        return InverseHessian(factor=metric["rows"], fixed=metric["pinned"])
    return InverseHessian(**pick(metric, "lengths", "steps", "changes"))


def _balance(place: Fields) -> Fields | None:
    return place["plan"] and place["plan"]["balance"]


def _multipliers(place: Fields) -> Vector | None:
    balance = _balance(place)
    is_feasible_step = balance is not None and balance["merit"]["units"] is None
    return balance["multipliers"] if balance and is_feasible_step and balance["multipliers"].size else None


def _averages(stage: Fields) -> Averages:
    return Averages(
        **pick(stage["pool"], "x", "outputs", "gradients", "excess", "weight", "variance"),
        **pick(stage["pool"], "value", "value_variance", "value_weight"),
        count=stage["sweeps"],
        calls=stage["calls"],
        is_curvature_confirmed=stage["is_calibrated"],
        curvature_variance=stage["filter"] and stage["filter"]["doubt"],
    )


def _averaged_outputs(stage: Fields, means: Averages) -> tuple[Vector, float]:
    """The outputs at the iterate by the means, and the standard error of the objective's."""
    offset = stage["place"]["x"] - means.x
    outputs = means.outputs - means.excess + offset @ means.gradients
    if stage["restoration"] is not None:
        outputs = stage["restoration"]["outputs"].copy()
    fall = stage["gain"] if _balance(stage["place"]) is None else -offset @ means.gradients[:, 0]
    correction = float(means.excess[0] + fall)
    outputs[0] = means.value - correction
    return outputs, math.sqrt(means.value_variance + (correction / 2) ** 2 + TINY)

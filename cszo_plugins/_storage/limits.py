"""Going on with a stored run under another budget or maxiter."""

from dataclasses import replace
from typing import NamedTuple

from .._contract.status import Status
from .._engine.engine import Engine
from .._engine.warm_start import calls_committed
from .errors import StorageError


class Limits(NamedTuple):
    budget: int
    maxiter: int | None

    @classmethod
    def of(cls, engine: Engine) -> "Limits":
        return cls(engine.settings.budget, engine.settings.maxiter)

    def impose(self, engine: Engine) -> None:
        engine.settings = replace(engine.settings, budget=self.budget, maxiter=self.maxiter)


def change_limits(engine: Engine, limits: Limits, planned: Limits, name: str) -> Limits:
    """Give a stored run new limits, reopen it if they allow, and return those that it now plans for."""
    if engine.done:
        Limits(max(limits.budget, engine.settings.budget), limits.maxiter).impose(engine)
        return reopen_if_extended(engine, planned)
    has_grown = limits.budget > engine.settings.budget
    needed = calls_committed(engine)
    if limits.budget < min(needed, engine.settings.budget):
        raise StorageError(
            f"{name} has made or begun {needed} calls, but the budget is {limits.budget}; raise it, or "
            "start afresh under another path. It was left untouched."
        )
    limits.impose(engine)
    if has_grown:
        engine.repeat_start_check()
    maxiters = [maxiter for maxiter in (limits.maxiter, planned.maxiter) if maxiter is not None]
    return Limits(min(limits.budget, planned.budget), min(maxiters, default=None))


def reopen_if_extended(engine: Engine, planned: Limits) -> Limits:
    """Reopen a run that has ended under limits that have since grown, and return those it now plans for.

    A run whose limits grow on its way may still end where it had planned to.
    """
    limits, iterations = Limits.of(engine), engine.iterations
    if limits.maxiter is not None and iterations >= limits.maxiter:
        return planned
    ran_out_of_steps = iterations == planned.maxiter or engine.verdict.status is Status.MAXITER_REACHED
    if ran_out_of_steps or engine.calls <= planned.budget < limits.budget:
        if limits.budget > planned.budget:
            engine.repeat_start_check()
        engine.reopen()
        return limits
    return planned

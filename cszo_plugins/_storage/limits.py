"""Going on with a stored run under another budget or maxiter."""

from dataclasses import replace

from .._engine import Engine
from .._status import Status
from .snapshots import StorageError


def set_limits(engine: Engine, budget: int, maxiter: int | None) -> None:
    engine.settings = replace(engine.settings, budget=budget, maxiter=maxiter)


def change_limits(engine: Engine, budget: int, maxiter: int | None, name: str) -> None:
    """Set the limits of a run that has begun. One that has ended keeps its own unless these are wider."""
    if engine.done:
        set_limits(engine, max(budget, engine.settings.budget), maxiter)
        return
    needed = engine.state.ledger.committed + engine.state.run.reserve(engine.algorithm)
    if budget < min(needed, engine.settings.budget):
        raise StorageError(
            f"{name} has made or begun {needed} calls, but the budget is {budget}; raise it, or start "
            "afresh under another path. It was left untouched."
        )
    set_limits(engine, budget, maxiter)


def lift_limits(engine: Engine, planned_budget: int) -> int:
    """Reopen a run that has ended under limits that have since grown, and return the budget now planned for.

    A run whose budget grows on its way may still end where it had planned to.
    """
    settings, status = engine.settings, engine.state.run.status
    if status is Status.MAXITER_REACHED:
        has_grown = settings.maxiter is None or engine.iterations < settings.maxiter
    else:
        has_grown = engine.calls <= planned_budget < settings.budget
    if not engine.done or not has_grown:
        return planned_budget
    engine.reopen()
    return settings.budget

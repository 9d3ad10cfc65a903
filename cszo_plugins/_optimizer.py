"""The public ask/tell interface."""

import math
import zlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._algorithm import Algorithm
from ._answers import Answers, blames_complex_point, deliver, error_line
from ._auto import Auto
from ._domains import Box
from ._engine import Engine
from ._noise import Noise
from ._result import Result
from ._settings import DomainLike, make_settings


@dataclass(frozen=True, eq=False)
class Query:
    """A request for one call of the objective at `point`, which is complex or real and yours to edit."""

    point: NDArray[Any]
    ticket: int
    _is_complex: bool = field(repr=False)
    _owner: int = field(repr=False)


class Optimizer:
    """Minimise a function that you call yourself.

    >>> optimizer = Optimizer([3.0, 0.0], rng=0)
    >>> while not optimizer.done:
    ...     query = optimizer.ask()
    ...     optimizer.tell(query, ((query.point - 1) ** 2).sum())
    >>> optimizer.result().x.round(6)
    array([1., 1.])

    Args:
        x0: the start. It is projected onto the domain.
        algorithm: `Auto()` if left out, or one of the paper's algorithms.
        domain: a `Box`, a `Ball`, another domain, or a function that projects a point.
        budget: the most calls, checks included; 1000(n + 1) if left out.
        rng: a seed or a NumPy generator.
        oracle: "auto" falls back to real differences if complex steps prove wrong, "complex" raises
            instead, and "real" never asks for a complex point.
        tol: the relative accuracy wanted in x (`Auto`).
        maxiter: the most iterations.
        noise: a `Noise`, or one standard deviation for both parts. Left out, it is measured.
        constraint_bounds: where the constraint values given to `tell` must lie; at most 0 if left out.
    """

    def __init__(
        self,
        x0: ArrayLike,
        algorithm: Algorithm | None = None,
        *,
        domain: DomainLike = None,
        budget: int | None = None,
        rng: int | np.random.Generator | None = None,
        oracle: str = "auto",
        tol: float | None = None,
        maxiter: int | None = None,
        noise: Noise | float | None = None,
        constraint_bounds: Box | None = None,
    ) -> None:
        settings = make_settings(
            x0,
            domain=domain,
            budget=budget,
            maxiter=maxiter,
            tol=tol,
            oracle=oracle,
            noise=noise,
            constraint_bounds=constraint_bounds,
        )
        self._engine = Engine(settings, Auto() if algorithm is None else algorithm, rng)
        # Two optimizers share this mark only if they ask the same questions.
        self._mark = zlib.crc32(settings.x0.tobytes() + repr(self._engine.rng.bit_generator.state).encode())

    @property
    def done(self) -> bool:
        """Whether the run has ended."""
        return self._engine.done

    def ask(self) -> Query:
        """Return the next call to make. It never waits: if all that is needed is out, it repeats a query."""
        ticket, points = self._engine.ask()
        return Query(points[0], ticket, points.dtype.kind == "c", self._mark)

    def tell(self, query: Query, value: Any, constraints: ArrayLike | None = None) -> None:
        """Report the objective's value at `query.point`, and the constraints' values if there are any.

        Answers may come in any order, late, twice or never. A malformed one raises and changes nothing.
        """
        self._deliver(query, Answers([value], None if constraints is None else [constraints]))

    def fail(self, query: Query, error: Exception | None = None) -> None:
        """Report that the call gave no value. It counts as a call that returned NaN.

        Pass the exception if there was one: if the complex point caused it, the run changes to a kind
        of point that the objective can take.
        """
        self._recognise(query)
        if error is not None and query._is_complex and blames_complex_point(error, self._engine):
            self._deliver(query, Answers([], None, error, error_line(error)))
        else:
            self._deliver(query, Answers([math.nan]))

    def cancel(self, query: Query) -> None:
        """Report that the call was never made, which returns it to the budget."""
        self._deliver(query, Answers([]))

    def result(self) -> Result:
        """Return the outcome, or the estimate so far if the run has not ended."""
        return self._engine.result()

    def _deliver(self, query: Query, answers: Answers) -> None:
        self._recognise(query)
        deliver(self._engine, query.ticket, answers, at_complex_points=query._is_complex)

    def _recognise(self, query: Query) -> None:
        if not isinstance(query, Query):
            raise TypeError(
                f"The query is {query!r}, but must be what ask() returned; call tell(query, f(query.point))."
            )
        if query._owner != self._mark or query.ticket >= self._engine.state.ledger.tickets_issued:
            raise ValueError(
                f"Ticket {query.ticket} was not issued by this optimizer; answer each query to the "
                "optimizer that asked it."
            )

"""The public ask/tell interface."""

import math
import subprocess
import zlib
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._auto import Auto
from .._common.validation import whole_number
from .._contract.algorithm import Algorithm
from .._contract.result import Result
from .._domains import Box
from .._engine.engine import Engine
from .._engine.warm_start import is_whole, tickets_issued
from .._evaluation.answers import Answers, blames_complex_point, deliver, error_line
from .._evaluation.seeded_calls import split_seed
from .._problem.noise import Noise
from .._problem.settings import DomainLike, make_settings
from .._storage import decode, encode, restore
from .._storage.buffers import checksum_of
from .._storage.files import PathLike, as_path, read_run, write_run
from .._storage.limits import Limits, change_limits, reopen_if_extended
from .._storage.lock import locked
from .._storage.pickles import engine_from_state, engine_state
from .._storage.problem import describe, rebuild
from .._storage.restoring import warn_of_warm_engine

# Seconds that a save waits for another to the same path.
SAVE_PATIENCE = 5.0
# Errors that say nothing of the point.
LOST_CALL = (TimeoutError, ConnectionError, subprocess.TimeoutExpired)


@dataclass(frozen=True, eq=False)
class Query:
    """A request for one call of the objective at `point`, which is complex or real and yours to edit.

    With `Auto(seeded=True)`, `seed` is the one to give the simulation.
    """

    point: NDArray[Any]
    ticket: int
    _is_complex: bool = field(repr=False)
    _owner: int = field(repr=False)
    _checksum: int = field(repr=False)
    seed: int | None = None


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
        oracle: "auto" falls back to finite differences if complex steps prove wrong, "complex" raises
            instead, and "real" never asks for a complex point.
        tol: the relative accuracy wanted in x (`Auto`).
        maxiter: the most iterations.
        noise: a `Noise`, or one standard deviation for both parts. Left out, it is measured.
        constraint_bounds: where the constraint values given to `tell` must lie; at most 0 if left out.
        residuals: `tell` takes a vector, and the sum of its squares is minimised.
        measure_hessian: after a success, measure `hess_inv` for standard errors, in about n(n + 3)/2 calls.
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
        residuals: bool = False,
        measure_hessian: bool = False,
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
            residuals=residuals,
            measure_hessian=measure_hessian,
        )
        engine = Engine(settings, Auto() if algorithm is None else algorithm, rng)
        # Two optimizers share this mark only if they ask the same questions.
        mark = zlib.crc32(settings.x0.tobytes() + repr(engine.rng.bit_generator.state).encode())
        self._adopt(engine, Limits.of(engine), mark, {})

    @property
    def done(self) -> bool:
        """Whether the run has ended."""
        return self._engine.done

    def ask(self) -> Query:
        """Return the next call to make. It never waits: if all that is needed is out, it repeats a query."""
        self._insist_on_whole()
        try:
            ticket, points = self._engine.ask()
        except BaseException as error:
            self._note_escape(error)
            raise
        checksum = self._checksums[ticket] = checksum_of(points)
        point, seed = split_seed(points[0]) if self._engine.algorithm._takes_seeds else (points[0], None)
        return Query(point, ticket, points.dtype.kind == "c", self._mark, checksum, seed)

    def ask_batch(self, count: int) -> list[Query]:
        """Return up to `count` calls that the run needs and that are not out. It never repeats a query.

        The list is empty once the run is done, and while it waits for answers.
        """
        count, queries = whole_number("count", count), list[Query]()
        while len(queries) < count and self._engine.has_fresh_work():
            queries.append(self.ask())
        return queries

    def tell(self, query: Query, value: Any, constraints: ArrayLike | None = None) -> None:
        """Report the objective's value at `query.point`, and the constraints' values if there are any.

        With `residuals=True` the value is the vector of residuals.
        Answers may come in any order, late, twice or never. A malformed one raises and changes nothing.
        """
        self._deliver(query, Answers([value], None if constraints is None else [constraints]))

    def fail(self, query: Query, error: Exception | None = None) -> None:
        """Report that the call gave no value. It counts as a call that returned NaN.

        Pass the exception if there was one: if the complex point caused it, the run changes to a kind
        of point that the objective can take. After a timeout or a lost connection, the start is asked again.
        """
        self._recognise(query)
        if error is not None and not isinstance(error, Exception):
            raise TypeError(f"error is {error!r}, but must be the exception that the call raised, or None.")
        if isinstance(error, LOST_CALL):
            is_start = self._engine.estimate().outputs is None and self._engine.algorithm._fixed_objective
            self._deliver(query, None if is_start else Answers([math.nan]))
        elif error is not None and query._is_complex and blames_complex_point(error, self._engine):
            self._deliver(query, Answers([], None, error, error_line(error)))
        else:
            self._deliver(query, Answers([math.nan]))

    def cancel(self, query: Query) -> None:
        """Report that the call was never made, which returns it to the budget."""
        self._deliver(query, Answers([]))

    def result(self) -> Result:
        """Return the outcome, or the estimate so far if the run has not ended."""
        return self._engine.result()

    def save(self, path: PathLike) -> None:
        """Write the run to a JSON file, whole or not at all. Queries that are out stay valid."""
        self._insist_on_whole()
        file = as_path(path, "path")
        with locked(file, f"The file {file}", SAVE_PATIENCE):
            write_run(
                file,
                self._engine,
                problem=describe(self._engine),
                planned=self._planned,
                queries=encode((self._mark, self._checksums)),
            )

    @classmethod
    def load(
        cls,
        path: PathLike,
        *,
        algorithm: Algorithm | None = None,
        domain: DomainLike = None,
        budget: int | None = None,
        maxiter: int | None = None,
    ) -> Self:
        """Go on with a saved run, or with a checkpoint of `minimize`.

        Args:
            algorithm, domain: needed again only if they hold functions or CVXPY models.
            budget, maxiter: new limits. Larger ones extend a run that had reached the old ones.
        """
        file = as_path(path, "path")
        name = f"The saved run {file}"
        document = read_run(file, name)
        engine = rebuild(document["problem"], name, algorithm, domain)
        Limits(*document["limits"]).impose(engine)
        is_exact = restore(engine, document, name)
        settings = engine.settings
        if maxiter is not None:
            settings = replace(settings, maxiter=whole_number("maxiter", maxiter, least=0))
        if budget is None and settings.budget_is_default:
            budget = max(settings.budget, engine.algorithm._default_budget(settings))
        budget = settings.budget if budget is None else whole_number("The budget of calls", budget)
        planned = change_limits(engine, Limits(budget, settings.maxiter), Limits(*document["planned"]), name)
        mark, checksums = decode(document["queries"]) if "queries" in document else (0, {})
        optimizer = cls.__new__(cls)
        optimizer._adopt(engine, planned, mark, checksums)
        if not is_exact:
            warn_of_warm_engine(engine, name)
        return optimizer

    def __getstate__(self) -> dict[str, Any]:
        self._insist_on_whole()
        return {
            "run": engine_state(self._engine),
            "planned": tuple(self._planned),
            "queries": (self._mark, self._checksums),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_engine" in state:
            # The first release pickled the attributes, and pickle has rebuilt the engine already.
            self._adopt(state["_engine"], state["_planned"], state["_mark"], state["_checksums"])
            return
        mark, checksums = state["queries"]
        self._adopt(engine_from_state(state["run"]), Limits(*state["planned"]), mark, dict(checksums))

    def _adopt(self, engine: Engine, planned: Limits, mark: int, checksums: dict[int, int]) -> None:
        self._engine, self._planned, self._mark = engine, planned, mark
        # Of each point that is out. A run and its saved copy may give one ticket to different points.
        self._checksums = checksums
        self._torn_by = ""

    def _deliver(self, query: Query, answers: Answers | None) -> None:
        """Without answers, the call is paid for and must be made again."""
        self._insist_on_whole()
        self._recognise(query)
        engine = self._engine
        was_done = engine.done
        try:
            if answers is not None:
                deliver(engine, query.ticket, answers, at_complex_points=query._is_complex)
            elif engine.is_out(query.ticket):
                engine.lose(query.ticket)
            if engine.done and not was_done:
                self._planned = reopen_if_extended(engine, self._planned)
        except BaseException as error:
            self._note_escape(error)
            raise
        self._checksums.pop(query.ticket, None)

    def _recognise(self, query: Query) -> None:
        if not isinstance(query, Query):
            raise TypeError(
                f"The query is {query!r}, but must be what ask() returned; call tell(query, f(query.point))."
            )
        if (
            query._owner != self._mark
            or query.ticket >= tickets_issued(self._engine)
            or self._checksums.get(query.ticket, query._checksum) != query._checksum
        ):
            raise ValueError(
                f"Ticket {query.ticket} was not issued by this optimizer, or only after it was saved; answer "
                "each query to the optimizer that asked it."
            )

    def _note_escape(self, error: BaseException) -> None:
        """Ctrl-C, or an error in the user's projection or schedule, can leave an update half made."""
        if not isinstance(error, Exception) or not is_whole(self._engine):
            self._torn_by = type(error).__name__

    def _insist_on_whole(self) -> None:
        if self._torn_by:
            raise RuntimeError(
                f"A {self._torn_by} struck while this optimizer was updating its state, so it can neither "
                "go on nor be saved; load its last save, or start another from result().x."
            )

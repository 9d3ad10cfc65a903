"""Between an engine's private state and its record. Storage knows that state only through this module."""

import math
from copy import deepcopy
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common.arrays import Outputs
from .._common.saved import saved
from .._contract.algorithm import Algorithm, Claim, Context, Estimate, EvaluatedPoint, Expectation, Progress
from .._contract.record import Learnt, LocalModel, OpenQuery, Record, ResidualRecord, UncheckedClaim
from .._contract.residuals import Residuals
from .._contract.status import Criterion
from .._derivatives import Round
from .._derivatives.oracle import DerivativeMode, NoiseSource, Oracle
from .._verify import FinalCheck, LiftedTrial, StartCheck
from .engine import Engine, State
from .history import History
from .ledger import Ledger, Loan
from .oracle_choice import OracleChoice
from .run import Run
from .verdict import Verdict

MODES = {"complex": DerivativeMode.PLAIN, "lifted": DerivativeMode.LIFTED, "real": DerivativeMode.REAL}
# How the releases whose records have no `criterion` put those that SciPy tells apart.
EARLIER_WORDS = {"gtol": "GTOL", "KKT residual": "KKT_RESIDUAL", "error in x": "ERROR_IN_X"}
# A loan of this round is booked when it is answered, and otherwise unused.
NO_ROUND = -1
# A Jacobian with more entries takes longer to store than most objectives take to measure it again.
MOST_STORED_ENTRIES = 10**6


def exact_state(engine: Engine) -> Any:
    """All the engine's progress but its generator, as plain data; None if there is too much of it."""
    return None if is_too_large(engine) else engine.state


def is_too_large(engine: Engine) -> bool:
    """Whether only the record is stored, so that the run always goes on warm."""
    return engine.settings.n * (engine.state.residuals.length or 0) > MOST_STORED_ENTRIES


def set_exact_state(engine: Engine, state: Any, generator: dict[str, Any]) -> None:
    engine.state, engine.rng = state, np.random.default_rng(0)
    engine.rng.bit_generator.state = generator


def tickets_issued(engine: Engine) -> int:
    return engine.state.ledger.tickets_issued


def calls_wanted(engine: Engine) -> int:
    """Calls of the open rounds that are not out."""
    return engine.state.ledger.wanted


def calls_committed(engine: Engine) -> int:
    """The least budget under which the run can go on as it is."""
    return engine.state.ledger.committed + engine.state.run.reserve(engine.algorithm)


def is_whole(engine: Engine) -> bool:
    """False between the end of one round and the opening of the next."""
    return engine.done or bool(engine.state.ledger.rounds)


def record_of(engine: Engine) -> Record:
    """It shares the engine's arrays, so that a snapshot stores each once."""
    run, ledger, history = engine.state.run, engine.state.ledger, engine.state.history
    with np.errstate(all="ignore"):
        estimate = engine.estimate()
    mode = DerivativeMode.PLAIN if isinstance(run.check, LiftedTrial) else run.oracle.mode
    extras = estimate.extras
    if is_too_large(engine):
        extras = {name: value for name, value in extras.items() if name != "residual_jacobian"}
    return Record(
        status=run.status,
        detail=run.verdict.detail,
        criterion=_name(run.verdict.criterion),
        closing=run.closing,
        claim=_unchecked(run.check.claim) if isinstance(run.check, FinalCheck) else None,
        x=estimate.x,
        outputs=estimate.outputs,
        fun_error=estimate.fun_error,
        extras=extras,
        calls=engine.calls,
        iterations=engine.iterations,
        history=(history.calls, history.values),
        history_stride=history.stride,
        tickets_issued=ledger.tickets_issued,
        open_queries=[_open_query(ledger, ticket) for ticket in ledger.loans],
        generator=dict(engine.rng.bit_generator.state),
        oracle=next(name for name in MODES if MODES[name] is mode),
        is_oracle_checked=run.oracle.proven,
        is_check_cut_short=run.is_check_cut_short,
        oracle_set_aside=next((name for name in MODES if MODES[name] is run.choice.set_aside), ""),
        return_reason=run.choice.return_reason,
        noise=run.oracle.noise,
        constraint_noise=run.oracle.constraint_noise,
        noise_source=run.oracle.noise_source.name.lower(),
        best_call=None if run.best is None else (run.best.x, run.best.outputs),
        penalties=run.penalties.constants,
        start_value=run.start_value,
        real_call=None if run.site is None else (run.site.x, run.site.outputs),
        smooth_share=1.0 if run.site is None else run.site.length,
        residuals=_residual_record(engine),
        learnt=None if run.progress is None else run.progress.learnt(engine.algorithm),
    )


def residuals_of(record: Record) -> Residuals:
    kept = record.residuals
    return (
        Residuals()
        if kept is None
        else Residuals(kept.length, kept.is_complex_typed, kept.has_two_parts, kept.calls)
    )


def start_warm(engine: Engine, record: Record) -> None:
    """Put the engine where a record stands, under the engine's own limits.

    The open queries' answers will be used if the algorithm asks for the same points again, and
    otherwise only counted.
    """
    _start(engine, deepcopy(record), {})
    if not all(_ask_again(engine, query) for query in record.open_queries):
        late = {query.ticket: Loan(NO_ROUND, 0, query.calls, 1) for query in record.open_queries}
        _start(engine, deepcopy(record), late)


def _start(engine: Engine, record: Record, loans: dict[int, Loan]) -> None:
    lent = sum(loan.stop for loan in loans.values())
    ledger = Ledger(loans=loans, lent=lent, answered=record.calls, tickets_issued=record.tickets_issued)
    due = record.iterations + record.history_stride if record.history[0] else 0
    history = History(*record.history, record.history_stride, due)
    run = _run(record, engine.algorithm._fixed_objective)
    if isinstance(record.learnt, LocalModel):
        run.oracle.variables(engine.settings).restore(record.learnt.start, record.learnt.scale)
    width = None if record.outputs is None else record.outputs.size
    set_exact_state(engine, State(run, ledger, history, width, residuals_of(record)), record.generator)
    with np.errstate(all="ignore"):
        if isinstance(run.progress, WarmProgress) and not engine.done and run.closing is None:
            # A descent's own reasons to stop are not recorded, and it soon finds them again.
            if (claim := record.claim) is None or (
                isinstance(record.learnt, LocalModel) and record.learnt.averages is None
            ):
                run.progress.start(engine._context())
            else:
                run.progress.claim = _claim(claim)
            run._review(engine._context())
        engine._open_next()


def _run(record: Record, is_fixed: bool) -> Run:
    oracle = Oracle(MODES[record.oracle], record.is_oracle_checked, record.noise, record.constraint_noise)
    run = Run(
        oracle, verdict=Verdict(record.status, record.detail, _criterion(record)), closing=record.closing
    )
    oracle.attribute_noise(NoiseSource[record.noise_source.upper()])
    run.start_value, run.penalties.constants = record.start_value, record.penalties
    run.is_check_cut_short = record.is_check_cut_short
    run.choice = OracleChoice(MODES.get(record.oracle_set_aside), record.return_reason)
    if record.best_call is not None:
        run.best = EvaluatedPoint(*record.best_call)
    if record.real_call is not None:
        run.site = EvaluatedPoint(*record.real_call, record.smooth_share)
    if record.learnt is not None:
        reported = record.x.copy(), record.outputs, record.fun_error, deepcopy(record.extras)
        run.progress = WarmProgress(record.learnt, record.iterations, reported)
    if is_fixed and (record.learnt is None or not record.is_oracle_checked):
        run.check = StartCheck(record.x)
        if record.outputs is not None:
            run.site = EvaluatedPoint(record.x, record.outputs, record.smooth_share)
    return run


def _ask_again(engine: Engine, query: OpenQuery) -> bool:
    if query.points is None or not engine.has_fresh_work():
        return False
    ledger = engine.state.ledger
    issued, ledger.tickets_issued = ledger.tickets_issued, query.ticket
    points = engine.ask(query.calls)[1]
    ledger.tickets_issued = issued
    return points.dtype == query.points.dtype and np.array_equal(np.array(points), query.points)


def _residual_record(engine: Engine) -> ResidualRecord | None:
    form = engine.state.residuals
    if form.length is None:
        return None
    wanted = engine.possible_answers()
    return ResidualRecord(
        length=form.length,
        is_complex_typed=form.is_complex_typed,
        has_two_parts=form.has_two_parts,
        calls=[call for call in form.known if any(np.array_equal(call[0], x) for x in wanted)],
    )


def _open_query(ledger: Ledger, ticket: int) -> OpenQuery:
    loan = ledger.loans[ticket]
    query = OpenQuery(ticket=ticket, calls=loan.stop - loan.start)
    if ledger._is_awaited(loan):
        query.points = ledger.rounds[loan.round_number].round.points(loan.start, loan.stop)
    return query


def _unchecked(claim: Claim) -> UncheckedClaim:
    unchecked = UncheckedClaim(status=claim.status, detail=claim.detail, criterion=_name(claim.criterion))
    if claim.expected is not None:
        unchecked.gradient, unchecked.direction = claim.expected.gradients, claim.expected.direction
    return unchecked


def _claim(unchecked: UncheckedClaim) -> Claim:
    claim = Claim(unchecked.status, unchecked.detail, criterion=_criterion(unchecked))
    if (gradients := unchecked.gradient) is not None:
        direction = np.zeros(len(gradients)) if unchecked.direction is None else unchecked.direction
        claim.expected = Expectation(gradients, np.eye(1, gradients.shape[1])[0], direction)
    return claim


def _name(criterion: Criterion | None) -> str:
    return "" if criterion is None else criterion.name


def _criterion(end: Record | UncheckedClaim) -> Criterion | None:
    name = end.criterion or next((name for words, name in EARLIER_WORDS.items() if words in end.detail), None)
    return None if name is None else Criterion[name]


@saved("warm-progress")
@dataclass(slots=True)
class WarmProgress(Progress):
    """Reports what a record reported until the algorithm, started from that record, has news."""

    inner: Progress | Learnt
    """An algorithm that has reached its end is started only if it is sent back to work."""
    iterations: int
    reported: tuple[Any, ...] | None
    """The fields of the record's estimate."""
    claim: Claim | None = None

    def start(self, context: Context) -> Progress:
        if isinstance(self.inner, Progress):
            return self.inner
        self.inner = context.algorithm._start_warm(self.inner, self.iterations, context)
        self.claim = self.inner.claim
        return self.inner

    def has_spare_round(self, context: Context) -> bool:
        return self.start(context).has_spare_round(context)

    def next_round(self, context: Context) -> Round:
        return self.start(context).next_round(context)

    def receive(self, round: Round, outputs: Outputs, context: Context) -> None:
        inner = self.start(context)
        inner.receive(round, outputs, context)
        self._follow(inner)

    def resume(self, site: EvaluatedPoint | None, context: Context) -> None:
        inner = self.start(context)
        inner.resume(site, context)
        self._follow(inner)

    def continue_from(self, site: EvaluatedPoint, context: Context) -> None:
        inner = self.start(context)
        inner.continue_from(site, context)
        self._follow(inner)

    def estimate(self, context: Context) -> Estimate:
        return self.start(context).estimate(context) if self.reported is None else Estimate(*self.reported)

    def learnt(self, algorithm: Algorithm) -> Learnt:
        return self.inner.learnt(algorithm) if isinstance(self.inner, Progress) else self.inner

    def value(self) -> float:
        return self.inner.value() if isinstance(self.inner, Progress) else math.nan

    def _follow(self, inner: Progress) -> None:
        self.iterations, self.claim, self.reported = inner.iterations, inner.claim, None

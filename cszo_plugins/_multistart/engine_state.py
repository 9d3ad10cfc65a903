"""All that the search reads from, or writes to, the inside of an engine."""

from dataclasses import replace

import numpy as np

from .._common.arrays import Matrix, Vector
from .._contract.record import InverseHessian, LocalModel
from .._derivatives.oracle import DerivativeMode
from .._engine.engine import Engine
from .._engine.warm_start import MODES, record_of, start_warm
from .._problem.noise import Noise

# A surrogate's curvature is not believed below this share of its largest.
LEAST_CURVATURE_SHARE = 1e-3


def noise(engine: Engine) -> Noise:
    return engine.state.run.oracle.noise


def constraint_noise(engine: Engine) -> list[Noise]:
    """Each constraint's, or an empty list if none is noisy."""
    return engine.state.run.oracle.constraint_noise


def derivative_mode(engine: Engine) -> DerivativeMode:
    return engine.state.run.oracle.mode


def mode_name(mode: DerivativeMode) -> str:
    """What records call it."""
    return next(name for name in MODES if MODES[name] is mode)


def mode_named(name: str) -> DerivativeMode:
    return MODES[name]


def move_iterate(engine: Engine, x: Vector, outputs: Vector, error: float) -> bool:
    """Go on from another point with the same Hessian model. Return False if there is no such model yet."""
    record = record_of(engine)
    if not isinstance(model := record.learnt, LocalModel):
        return False
    model = replace(model, x=x, outputs=outputs, gradients=None, last_step=None, averages=None)
    model.is_gradient_at_x = False
    model.travel = np.maximum(model.travel, np.abs(x - model.start))
    model.decrease = max(model.decrease, model.start_value - float(outputs[0]))
    moved = replace(record, x=x, outputs=outputs, fun_error=error or None, learnt=model, open_queries=[])
    start_warm(engine, moved)
    return True


def preset(engine: Engine, mode: DerivativeMode, known_noise: Noise | None, *, is_checked: bool) -> None:
    """Tell an engine that has made no call how to take derivatives, and what noise to expect."""
    oracle = engine.state.run.oracle
    oracle.switch_to(mode)
    oracle.set_proven(is_checked)
    if known_noise is not None:
        oracle.set_noise(known_noise)


def expect_noise(engine: Engine, level: float) -> None:
    engine.state.run.oracle.set_real_noise(level)


def start_from_model(engine: Engine, value: float, hessian: Matrix) -> None:
    """Have an engine that has made no call skip its checks, and take this value and Hessian at its start."""
    x, outputs, (curvatures, axes) = engine.settings.x0, np.array([value]), np.linalg.eigh(hessian)
    least = max(LEAST_CURVATURE_SHARE * np.abs(curvatures).max(), noise(engine).real)
    factor = axes.T / np.sqrt(np.maximum(np.abs(curvatures), least))[:, None]
    model = LocalModel(
        x=x,
        outputs=outputs,
        scale=np.ones(x.size),
        smooth_share=1.0,
        start=x,
        start_value=value,
        travel=np.zeros(x.size),
        decrease=0.0,
        inverse_hessian=InverseHessian(factor=factor, fixed=np.zeros(x.size, bool)),
    )
    known = replace(record_of(engine), outputs=outputs, real_call=(x, outputs), start_value=value)
    start_warm(engine, replace(known, is_oracle_checked=True, learnt=model))


def is_checking(engine: Engine) -> bool:
    """Whether its calls go to a check of the start or of the end, and not to the algorithm."""
    return engine.state.run.check is not None


def has_proposed_end(engine: Engine) -> bool:
    """Whether at most the final check is left."""
    progress = engine.state.run.progress
    return progress is not None and progress.claim is not None


def has_succeeded(engine: Engine) -> bool:
    return engine.state.run.status.success


def is_retried_on_failure(engine: Engine, ticket: int) -> bool:
    """True of a derivative's calls, and false of a line search's."""
    ledger = engine.state.ledger
    return ledger.rounds[ledger.loans[ticket].round_number].round.attempts > 1

"""`check`: the start of a run, then a test of each variable, put into words."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._auto import Auto
from .._common.errors import BadStartError
from .._common.validation import one_number
from .._engine.engine import Engine
from .._engine.messages import advice, cause_in, describe
from .._evaluation.answers import deliver
from .._evaluation.calling import Objective
from .._lifting import is_lifted, lift
from .._problem.noise import Noise
from .._problem.settings import DomainLike, make_settings
from .axis_check import slope_fault

# Enough for a run's first check to try each kind of point and to measure noise.
MOST_START_CALLS = 150
MOST_REPORTED = 10
REFUSED = "the objective raises if this variable alone is complex."


@dataclass(frozen=True, kw_only=True)
class CheckReport:
    """What `check` found. Print it for an explanation; it is true if `safe` is.

    Attributes:
        safe: whether plain `complex128` points give the right slopes at x.
        oracle: what a run would use there. It is "complex" also if the library's array subclass
            repairs every fault.
        at_fault: the indices of the variables whose slope is wrong at plain complex points. If `f`
            raises there, those that make it raise, or all if they cannot be told apart.
        noise: the noise found.
        nfev: the calls made.
        message: the explanation.
    """

    safe: bool
    oracle: str
    at_fault: tuple[int, ...]
    noise: Noise
    nfev: int
    message: str

    def __bool__(self) -> bool:
        return self.safe

    def __str__(self) -> str:
        return self.message


def check(
    f: Callable[[Any], Any],
    x: ArrayLike,
    *,
    domain: DomainLike = None,
    rng: int | np.random.Generator | None = 0,
) -> CheckReport:
    """Find out whether `f` is safe for complex steps at `x`, and if not, why.

    >>> check(lambda x: x[0] ** 2 + abs(x[1]), [1.0, 2.0]).at_fault
    (1,)

    A safe objective costs about 2n + 3 calls, and none costs more than 8n + 150. Other points may take
    other branches of `f`, so check near the minimum too.

    Args:
        f: the objective, a function of one array.
        x: the point. It is projected onto the domain.
        domain: a set that the calls must stay in.
        rng: a seed or a NumPy generator.
    """
    if not callable(f):
        raise TypeError(f"f is {f!r}, but must be a function of one array; call check(f, x).")
    start = _StartOfRun(make_settings(x, domain=domain, maxiter=0), Auto(), rng)
    objective = Objective(f)
    try:
        start.run(objective)
    except BadStartError:
        raise BadStartError(
            f"f is NaN, infinite or complex at the real point x = {start.settings.x0}, but must be finite "
            "and real; check where it is defined."
        ) from None
    result, everything = start.result(), range(start.settings.n)
    plain, lifted = _Axes(objective, start, np.asarray), _Axes(objective, start, lift)
    plain.examine(everything)
    # Under noise a run tries the subclass as a precaution.
    is_safe = plain.is_sound and result.oracle == "complex"
    is_safe &= not start.has_lifted or result.noise.kind != "none"
    if result.oracle == "complex" and not plain.refusal:
        lifted.examine(list(plain.faults))
    keeps_complex = result.oracle == "complex" and lifted.is_sound
    lines = [f"The objective is {'safe' if is_safe else 'not safe'} for complex steps at this point."]
    cause = cause_in(start.warning) or [*filter(None, (plain.refusal, *plain.location.splitlines()))]
    lines += [] if is_safe else ["  " + line for line in cause + _name_faults(plain.faults)]
    if not keeps_complex:
        lines += ["A run would fall back to finite differences, which need more calls."]
        lines += [advice("".join(lines))]
    elif not is_safe:
        lines.append("A run keeps complex steps all the same: its array subclass repairs this.")
    if result.noise.kind != "none":
        lines.append(f"It is noisy ({result.noise}), so a fault smaller than the noise can go unseen.")
    return CheckReport(
        safe=is_safe,
        oracle="complex" if keeps_complex else "real",
        at_fault=() if is_safe else tuple(plain.faults or everything),
        noise=result.noise,
        nfev=start.calls + plain.calls + lifted.calls,
        message="\n".join(lines),
    )


class _StartOfRun(Engine):
    """A run of no iterations, which keeps its warning instead of giving it."""

    warning = ""
    has_lifted = False

    def warn(self, notice: str) -> None:
        self.warning = self.warning or notice

    def run(self, objective: Objective) -> None:
        while not self.done and self.calls < MOST_START_CALLS:
            ticket, points = self.ask()
            is_complex = points.dtype.kind == "c"
            self.has_lifted |= is_lifted(points)
            error = deliver(self, ticket, objective(points, is_complex), at_complex_points=is_complex)
            if error is not None:
                raise error


class _RefusedError(Exception):
    """The objective raised at a complex point."""


class _Axes:
    """What tests of one variable at a time find, on plain or on lifted points."""

    def __init__(self, objective: Objective, start: Engine, convert: Callable[[Any], Any]) -> None:
        self._objective, self._start, self._convert = objective, start, convert
        self.faults: dict[int, str] = {}
        self.refusal = self.location = ""
        self.calls = 0

    @property
    def is_sound(self) -> bool:
        return not (self.refusal or self.faults)

    def examine(self, variables: range | list[int]) -> None:
        settings, result = self._start.settings, self._start.result()
        fault_of = partial(slope_fault, self._value, settings.x0, result.fun)
        try:
            for variable in variables:
                if fault := fault_of(variable, result.noise, settings.project):
                    self.faults[variable] = fault
        except _RefusedError as refusal:
            self.refusal = str(refusal)
            # This tells nothing unless f takes an array of objects.
            if not self._raises(None):
                self.faults |= dict.fromkeys(filter(self._raises, variables), REFUSED)

    def _value(self, point: np.ndarray) -> complex:
        self.calls += 1
        answers = self._objective([self._convert(point)], True)
        self.location = answers.complaint or self.location
        if answers.error is not None:
            raise _RefusedError(describe(answers.error))
        return complex(one_number(answers.values[0]))

    def _raises(self, complex_variable: int | None) -> bool:
        point = np.fromiter(self._start.settings.x0, dtype=object)
        if complex_variable is not None:
            point[complex_variable] = np.complex128(point[complex_variable])
        self.calls += 1
        return self._objective([point], True).error is not None


def _name_faults(faults: dict[int, str]) -> list[str]:
    lines = [f"x[{variable}]: {fault}" for variable, fault in faults.items()]
    if len(lines) > MOST_REPORTED:
        lines[MOST_REPORTED:] = [f"{len(lines) - MOST_REPORTED} more variables are listed in `at_fault`."]
    return lines

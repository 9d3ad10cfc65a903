"""`check`: the run's own inspection, made for one variable at a time and put into words."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._auto import Auto
from .._common.arrays import Outputs, Points, Vector
from .._common.errors import CURE, BadStartError
from .._common.validation import generator
from .._contract.algorithm import Context, Site
from .._derivatives import PERSISTENT_ATTEMPTS
from .._derivatives.oracle import Oracle, Rung
from .._evaluation.answers import describe, real_or_nan, tabulate
from .._evaluation.calling import Objective
from .._lifting import lift
from .._problem.noise import Noise
from .._problem.settings import DomainLike, make_settings
from .._verify import Finding, Inspection
from .._verify.ray import WIDEST, Ray, variable_sizes

MOST_NAMED = 10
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

    A safe objective without noise costs 2n + 3 calls. Other points may take other branches of `f`, so
    check near the minimum too.

    Args:
        f: the objective, a function of one array.
        x: the point. It is projected onto the domain.
        domain: a set that the calls must stay in.
        rng: a seed or a NumPy generator.
    """
    if not callable(f):
        raise TypeError(f"f is {f!r}, but must be a function of one array; call check(f, x).")
    settings = make_settings(x, domain=domain, open_ended=True)
    context = Context(settings, Auto(), Oracle(Rung.PLAIN), generator(rng), settings.budget)
    examiner = _Examiner(Objective(f), context)
    outputs = examiner.call(settings.x0[None])[0].real
    if not np.isfinite(outputs).all():
        raise BadStartError(
            f"f is NaN, infinite or complex at the real point x = {settings.x0}, but must be finite and "
            "real; check where it is defined."
        )
    site = Site(settings.x0, outputs)
    plain = examiner.examine(site, Rung.PLAIN)
    if plain.is_refused:
        plain.faults = dict.fromkeys(examiner.refused_variables(site.x), REFUSED)
    lifted = plain if plain.is_sound else examiner.examine(site, Rung.LIFTED)
    noise = (lifted if lifted.is_sound else examiner.examine(site, Rung.REAL)).noise
    return CheckReport(
        safe=plain.is_sound,
        oracle="complex" if lifted.is_sound else "real",
        at_fault=tuple(range(settings.n) if plain.is_refused and not plain.faults else plain.faults),
        noise=noise,
        nfev=examiner.calls,
        message="\n".join(_explain(plain, lifted, noise)),
    )


@dataclass
class _Findings:
    """Of one rung."""

    reason: str = ""
    """What is wrong with the objective as a whole."""
    is_refused: bool = False
    faults: dict[int, str] = field(default_factory=dict)
    complaint: str = ""
    noise: Noise = field(default_factory=Noise)

    @property
    def is_sound(self) -> bool:
        return not (self.reason or self.faults)


class _RefusedError(Exception):
    """The objective raised at a complex point."""


@dataclass
class _Examiner:
    objective: Objective
    context: Context
    calls: int = 0
    findings: _Findings = field(default_factory=_Findings)

    def examine(self, site: Site, rung: Rung) -> _Findings:
        context = self.context = replace(self.context, oracle=Oracle(rung))
        findings = self.findings = _Findings()
        try:
            whole = self._inspect(site, Ray.at_random(site.x, context.settings, context.rng), measures=True)
            whole.noise.record(context.oracle)
            findings.noise, findings.reason = context.oracle.noise, _fault(whole)
            sizes = variable_sizes(site.x, context.settings)
            for variable in np.flatnonzero(sizes).tolist() if context.oracle.is_complex else ():
                step = np.zeros(sizes.size)
                step[variable] = np.copysign(WIDEST * sizes[variable], site.x[variable])
                ray = Ray.along(site.x, step, context.settings)
                axis = self._inspect(
                    replace(site, length=whole.length), ray, measures=findings.noise.kind == "none"
                )
                if _fault(axis):
                    findings.faults[variable] = _slopes(axis, variable)
        except _RefusedError as refusal:
            findings.reason, findings.is_refused = str(refusal), True
        return findings

    def refused_variables(self, x: Vector) -> list[int]:
        """Make one entry complex at a time, which tells nothing unless f takes an array of objects."""
        if self._raises(x, None):
            return []
        return [variable for variable in range(x.size) if self._raises(x, variable)]

    def _raises(self, x: Vector, complex_variable: int | None) -> bool:
        point = np.fromiter(x, dtype=object)
        if complex_variable is not None:
            point[complex_variable] = np.complex128(x[complex_variable])
        self.calls += 1
        return self.objective([point], True).error is not None

    def call(self, points: Points) -> Outputs:
        outputs = np.full((len(points), 1), np.nan, dtype=np.complex128)
        for _ in range(PERSISTENT_ATTEMPTS):
            failed = ~np.isfinite(outputs[:, 0])
            if failed.any():
                outputs[failed] = self._call_once(points[failed])
        return outputs

    def _call_once(self, points: Points) -> Outputs:
        is_complex = points.dtype.kind == "c"
        is_lifted = is_complex and self.context.oracle.rung is Rung.LIFTED
        answers = self.objective(lift(points) if is_lifted else points, is_complex)
        self.calls += len(answers.values) + (answers.error is not None)
        self.findings.complaint = answers.complaint or self.findings.complaint
        if answers.error is not None:
            raise _RefusedError(describe(answers.error)) if is_complex else answers.error
        outputs = tabulate(answers)[0]
        return outputs if is_complex else real_or_nan(outputs)

    def _inspect(self, site: Site, ray: Ray, *, measures: bool) -> Inspection:
        inspection = Inspection.begin(site, ray, self.context, measures=measures)
        while inspection.verdict is None:
            round = inspection.next_round(self.context)
            outputs = self.call(round.points(0, round.size))
            with np.errstate(all="ignore"):
                inspection.receive(outputs, self.context)
        return inspection


def _fault(inspection: Inspection) -> str:
    assert inspection.verdict is not None
    return inspection.verdict.detail if inspection.verdict.finding is Finding.UNSOUND else ""


def _slopes(inspection: Inspection, variable: int) -> str:
    """Put a variable's two slopes side by side, if they are what is wrong with it."""
    survey, chords = inspection.latest, inspection.chords
    if survey is not None and inspection.comparison.scores:
        changes = np.array([survey.slope[0] - survey.mismatch[0], survey.slope[0]])
        by_complex, by_real = changes / survey.segment.step[variable]
    elif survey is None and inspection.segment is None:
        changes = np.array([chords.slopes[:2, 0].mean(), chords.values[1, 0] - chords.values[0, 0]])
        by_complex, by_real = changes / chords.step[variable]
    else:
        return _fault(inspection)
    return f"the slope is {by_complex + 0.0:.5g} by a complex step, but {by_real:.5g} by real differences."


def _explain(plain: _Findings, lifted: _Findings, noise: Noise) -> list[str]:
    lines = [f"The objective is {'safe' if plain.is_sound else 'not safe'} for complex steps at this point."]
    if not plain.is_sound:
        named = [f"x[{variable}]: {fault}" for variable, fault in plain.faults.items()]
        reasons = [plain.reason] if plain.is_refused or not named else []
        lines += ["  " + line for line in reasons + named[:MOST_NAMED]]
        if len(named) > MOST_NAMED:
            lines.append(f"  {len(named) - MOST_NAMED} more variables are listed in `at_fault`.")
    if plain.complaint:
        dropped = "" if plain.is_refused else "An imaginary part is dropped. "
        lines.append(dropped + plain.complaint)
    if not lifted.is_sound:
        lines += ["A run would fall back to real differences, at about twice the calls.", CURE]
    elif not plain.is_sound:
        lines.append("A run keeps complex steps all the same: its array subclass repairs this.")
    if noise.kind != "none":
        lines.append(f"It is noisy ({noise}), so a fault smaller than the noise can go unseen.")
    return lines

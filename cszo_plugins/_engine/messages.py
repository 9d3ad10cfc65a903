"""What the user is told when the objective cannot take complex points."""

import re
import sys
import textwrap

from .._common.frames import IN_OWN_CODE, IN_PACKAGE

FALLBACK = (
    "The objective is not safe for complex steps, so finite differences take over, which need more calls."
)
STALL_NOTICE = (
    "Complex steps stalled for no reason that the checks could find, so finite differences take over, which "
    'need more calls. oracle="complex" ends the run here instead, and oracle="real" skips the attempt.'
)
JUMPS_ADVICE = (
    "f has many small jumps, which count as noise. If it runs an adaptive solver, tighten its rtol."
)
# By `Result.oracle_reason`.
ORACLE_NOTES = {
    "cost": "Finite differences served, since complex calls took several times as long as real ones.",
    "noise": "Complex calls are slow here, but took over from finite differences because of noise.",
    "accuracy": "Complex calls are slow here, but took over where finite differences could go no further.",
}
REAL_RESULT = "It returned a real number at a complex point, so the imaginary part was dropped."
LED_OUTSIDE = "Complex steps led to a point where the real objective is not finite."
COMPLEX_RESIDUALS = (
    "The residuals are complex at a real point, so a complex step cannot pass through them. Auto() with "
    'oracle="auto" fits their real and imaginary parts by finite differences.'
)
CHANGED_STATE = (
    "If the model keeps state between calls, such as a warm start or a cache, a complex call has changed "
    'that state. Rebuild the model and pass oracle="real".'
)
COMPLEX_AT_REAL_POINT = f"The objective now returns complex values at real points. {CHANGED_STATE}"

OWN_CODE_ADVICE = (
    "To keep complex steps, avoid float(), math.* and real buffers, and use cszo_plugins.analytic for abs "
    "and norm."
)
OWN_COMPLEX_ADVICE = (
    "If the model uses complex numbers of its own, as in optics or circuits, that is the cause, and it needs "
    "no change."
)
PACKAGE_ADVICE = "Nothing needs changing, unless the package has an option for complex input."
STATE_SPACE_ADVICE = "A state-space model of statsmodels needs loglike(x, complex_step=np.iscomplexobj(x))."
STATE_SPACE_MODULE = "statsmodels.tsa.statespace.mlemodel"

RAISED = "It raised"
# Characters of an exception's text. A compiler's can fill a screen.
LONGEST_QUOTE = 200
IMAGINARY_UNIT = re.compile(r"`.*(\b[\d.]+j\b|\bcmath\.)")
LIFTED_TYPE = re.compile(r"[\w.]*Lifted(Scalar|Array)")


def describe(error: Exception) -> str:
    """The exception's type and first line, with NumPy's types in place of our subclasses of them."""
    name = next(kind.__name__ for kind in type(error).__mro__ if not kind.__name__.startswith("_"))
    first_line = str(error).strip().partition("\n")[0]
    text = LIFTED_TYPE.sub(lambda match: "complex128" if match[1] == "Scalar" else "ndarray", first_line)
    return f"{RAISED} {name}: {textwrap.shorten(text, LONGEST_QUOTE, placeholder=' ..').removesuffix('.')}."


def advice(cause: str) -> str:
    if IN_PACKAGE in cause:
        return PACKAGE_ADVICE
    if RAISED in cause:
        return OWN_CODE_ADVICE
    if IMAGINARY_UNIT.search(cause):
        return OWN_COMPLEX_ADVICE
    # A modulus or a real part gives a wrong slope without a warning or an exception, so no line leads to it.
    either = f"{OWN_CODE_ADVICE} {OWN_COMPLEX_ADVICE}"
    # Nor does one lead to these models.
    may_be_state_space = "slope" in cause and IN_OWN_CODE not in cause and STATE_SPACE_MODULE in sys.modules
    return f"{either} {STATE_SPACE_ADVICE}" if may_be_state_space else either


def fallback_warning(reason: str, location: str) -> str:
    last = f'{advice(reason + location)} oracle="real" skips the attempt and this warning.'
    return "\n".join(filter(None, (FALLBACK, reason, location, last)))


def cause_in(warning: str) -> list[str]:
    """The reason and the location that a `fallback_warning` gives."""
    return warning.splitlines()[1:-1]


def no_fallback_error(reason: str, location: str) -> str:
    last = f'{advice(reason + location)} oracle="auto" falls back to finite differences.'
    return "\n".join(filter(None, (reason, location, last)))

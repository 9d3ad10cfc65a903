"""Why a run ended."""

from enum import Enum, IntEnum

from .._common.saved import saved


@saved("status")
class Status(IntEnum):
    """Why a run ended. `message` says it in words, and `success` is true for the three normal ends.

    docs/troubleshooting.md says what to try for each.
    """

    RUNNING = -1
    CONVERGED = 0
    BUDGET_SPENT = 1
    MAXITER_REACHED = 2
    STALLED = 3
    NOT_SMOOTH = 4
    UNBOUNDED = 5
    DIVERGED = 6
    INFEASIBLE = 7
    BAD_START = 8
    NOT_COMPLEX_SAFE = 9
    STEPS_COMPLETED = 10
    NOISE_LIMITED = 11
    FLAT = 12
    STOPPED = 99

    def __str__(self) -> str:
        return self.name

    @property
    def message(self) -> str:
        return _MESSAGES[self]

    @property
    def success(self) -> bool:
        return self in (Status.CONVERGED, Status.STEPS_COMPLETED, Status.NOISE_LIMITED)


_MESSAGES = {
    Status.RUNNING: "The run has not ended; x is the estimate so far.",
    Status.CONVERGED: "Converged, and passed the final check.",
    Status.BUDGET_SPENT: "The budget of calls ran out before convergence; raise it (maxfev in SciPy).",
    Status.MAXITER_REACHED: "The limit on iterations was reached before convergence; raise maxiter.",
    Status.STALLED: "No further progress was possible, and x may not be a minimum.",
    Status.NOT_SMOOTH: (
        "Stopped at a kink: the objective is not smooth at x, and x could not be shown to be a minimum. "
        "Look for a jump or noise there, or smooth the kink. "
        "If f contains an adaptive solver, tighten its rtol."
    ),
    Status.UNBOUNDED: "The objective appears to be unbounded below; add bounds or check its sign.",
    Status.DIVERGED: "The iterates diverged.",
    Status.INFEASIBLE: (
        "The constraints appear to be infeasible: no small step from x reduces their violation. Check their "
        "signs, or try another start."
    ),
    Status.BAD_START: "The objective is not finite at the start.",
    Status.NOT_COMPLEX_SAFE: "The objective is not safe for complex steps.",
    Status.STEPS_COMPLETED: "Completed the planned steps.",
    Status.NOISE_LIMITED: "Converged to within the noise.",
    Status.FLAT: (
        "The objective is flat around x in every direction tried, so x may not be a minimum; "
        "try another start, or add bounds."
    ),
    Status.STOPPED: "Stopped on request: the callback raised StopIteration.",
}


@saved("criterion")
class Criterion(Enum):
    """The termination test that an answer has met. Records hold its name, and messages its value."""

    ERROR_IN_X = "The estimated relative error in x is below tol = {:g}."
    KKT_RESIDUAL = "The scaled KKT residual is below {:g}."
    GTOL = "The projected gradient is below gtol = {:g}."
    FTOL = "The relative decrease in f is below ftol = {:g}."
    PROJECTION_ERROR = "The decrease that is left is below the accuracy of the domain's projection."
    ROUNDING = "The decrease that is left is below the rounding of f."
    NOISE = "The decrease that is left is below the noise of f."
    FAR_BELOW_NOISE = "The decrease that is left is far below the noise of f."
    GRADIENT_ERROR = "The gradient is within its error of zero. A larger budget would make x more accurate."
    KINK = (
        "The minimum is at a kink, where the gradients around x cancel. "
        "So jac is a mean of those, and hess_inv is no inverse Hessian and gives no standard errors."
    )

"""How a run's end is reported to SciPy's users."""

from dataclasses import replace

from cszo_plugins import Result, Status

AT_LIMIT = (Status.BUDGET_SPENT, Status.MAXITER_REACHED)


def with_stop_request(result: Result, stopped: bool) -> Result:
    """The run may have been ending anyway, but SciPy's methods report a callback's request to stop."""
    if stopped and (result.success or result.status in AT_LIMIT):
        return replace(result, status=Status.STOPPED, success=False, message=Status.STOPPED.message)
    return result

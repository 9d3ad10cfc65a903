from dataclasses import dataclass

from .._common.saved import saved
from .._contract.algorithm import Algorithm, Context, EvaluatedPoint, Progress
from .._contract.record import Iterates, LocalModel
from .._problem.settings import Settings
from .progress import AutoProgress
from .state import SolverState
from .warm_start import model_of, progress_from


@saved("auto")
@dataclass(frozen=True)
class Auto(Algorithm):
    """The default algorithm. It needs no constants, and finds and handles noise by itself."""

    _is_descent = True

    def _validate(self, settings: Settings) -> None:
        """Any settings will do."""

    def _accept_constraints(self) -> None:
        """Any number will do."""

    def _start(self, site: EvaluatedPoint, context: Context) -> Progress:
        return AutoProgress.afresh(SolverState.at(site, context), context)

    def _learnt(self, progress: Progress) -> LocalModel:
        return model_of(progress)

    def _start_warm(self, learnt: LocalModel | Iterates, iterations: int, context: Context) -> Progress:
        assert isinstance(learnt, LocalModel)
        return progress_from(learnt, iterations, context)

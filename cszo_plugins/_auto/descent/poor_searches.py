"""What a run of poor line searches means."""

from dataclasses import dataclass

from ..._common.saved import saved
from ..._contract.algorithm import Context
from ..quasi_newton.line_search import SearchOutcome
from ..state import SolverState
from .trials import Trials

# Searches in a row that find no flat point before that counts as a failure.
MOST_ROUGH_SEARCHES = 4
# Searches in a row that end at failed calls before the edge is measured.
MOST_BLOCKED_SEARCHES = 2


@saved("poor-searches")
@dataclass(slots=True)
class PoorSearches:
    rough: int = 0
    blocked: int = 0

    @property
    def suggest_edge(self) -> bool:
        return self.blocked >= MOST_BLOCKED_SEARCHES

    @property
    def suggest_failure(self) -> bool:
        return self.rough > MOST_ROUGH_SEARCHES

    def note(self, trials: Trials, state: SolverState, context: Context) -> None:
        search = trials.search
        is_blocked = search.outcome is SearchOutcome.BLOCKED or (
            search.outcome is SearchOutcome.FAILED and search.failures > 0
        )
        # A variable that must keep its sign explains the failure, and is no edge to slide along.
        is_explained = is_blocked and state.hidden.learn_signs(
            state.x, trials.furthest_failure, context.settings
        )
        self.rough = 0 if is_explained or search.outcome is SearchOutcome.FOUND else self.rough + 1
        self.blocked = self.blocked + 1 if is_blocked and not is_explained else 0

"""A search of a mixed space, for hosts that may ask for any number of calls, in any order.

`Search` divides the calls between a model of all its trials, which takes steps the size of the box, and
local runs, each an `Engine` over the continuous parameters. `allocation.py` decides, by `schedule.py`.
"""

from .design import design_fraction
from .global_search import GlobalSearch
from .messages import Outcome, Proposal, Sample
from .options import Options
from .real_values import extrapolated_value, real_number, stepped_outcome, told_answers
from .record import proposal_from, proposal_record
from .search import Search
from .snapshots import present_state
from .space import Dimension, Space

__all__ = [
    "Dimension",
    "GlobalSearch",
    "Options",
    "Outcome",
    "Proposal",
    "Sample",
    "Search",
    "Space",
    "design_fraction",
    "extrapolated_value",
    "present_state",
    "proposal_from",
    "proposal_record",
    "real_number",
    "stepped_outcome",
    "told_answers",
]

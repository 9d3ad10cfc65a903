"""A search of a mixed space, for hosts that may ask for any number of calls, in any order.

`Search` is a multistart method. It divides the calls between local runs, each an `Engine` over the
continuous parameters, and single real samples, which `Explorer` places to find the next starts.
"""

from .messages import Outcome, Proposal, Sample
from .options import Options
from .pooling import POOLED_CALLS, Call, poolable_calls
from .real_values import extrapolated_value, real_number, stepped_outcome, told_answers
from .record import proposal_from, proposal_record
from .search import Search
from .snapshots import present_state
from .space import Dimension, Space

__all__ = [
    "POOLED_CALLS",
    "Call",
    "Dimension",
    "Options",
    "Outcome",
    "Proposal",
    "Sample",
    "Search",
    "Space",
    "extrapolated_value",
    "poolable_calls",
    "present_state",
    "proposal_from",
    "proposal_record",
    "real_number",
    "stepped_outcome",
    "told_answers",
]

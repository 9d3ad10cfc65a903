"""A search of a mixed space, for hosts that may ask for any number of calls, in any order.

`Search` shares the calls between descents, each an `Engine` over the continuous parameters, and
single real calls, the scouts, which `Explorer` places to find where the next descent should start.
"""

from .messages import Outcome, Proposal, Sample
from .options import Options
from .readings import heading, real_number, stepped_outcome, told_answers
from .search import Search
from .space import Dimension, Space

__all__ = [
    "Dimension",
    "Options",
    "Outcome",
    "Proposal",
    "Sample",
    "Search",
    "Space",
    "heading",
    "real_number",
    "stepped_outcome",
    "told_answers",
]

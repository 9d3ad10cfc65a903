"""A search of a mixed space, for hosts that may ask for any number of calls, in any order.

`Search` divides the calls between a model of all its trials, which takes steps the size of the box, and
local runs, each an `Engine` over the continuous parameters. `allocation.py` decides, by `schedule.py`.
"""

from .global_search import GlobalSearch
from .messages import Outcome, Proposal
from .options import Options
from .search import Search
from .space import Dimension, Space

__all__ = ["Dimension", "GlobalSearch", "Options", "Outcome", "Proposal", "Search", "Space"]

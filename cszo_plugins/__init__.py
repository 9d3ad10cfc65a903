"""Complex-step zeroth-order optimization: one call at x + iδu gives a value and an exact derivative.

To minimise a function, pass `cszo_scipy.cszo` as the `method` of `scipy.optimize.minimize`. This package
holds what that method and the plugins for Optuna and Nevergrad share: the algorithms, the domains, `check`
to test an objective, and `Optimizer` for making the calls yourself.
"""

from ._api.diagnosis import CheckReport, check
from ._api.optimizer import Optimizer, Query
from ._api.plotting import plot_convergence
from ._auto import Auto
from ._common.errors import ComplexStepError, ComplexStepWarning
from ._common.pickling import _rebuild as _rebuild
from ._contract.result import Result
from ._contract.status import Status
from ._domains import Ball, Box, ConvexSet, Polytope, Simplex
from ._multistart import GlobalSearch
from ._paper import Nonconvex, Online, Scheduled, StronglyConvex, estimate_gradient, smoothed_value
from ._problem.noise import Noise
from ._storage import StorageError, StorageWarning
from ._storage.pickled_names import retire_core_paths as _retire_core_paths
from ._storage.pickles import publish as _publish
from ._tau import EstimatedTau, estimate_tau

__all__ = [
    "Auto",
    "Ball",
    "Box",
    "CheckReport",
    "ComplexStepError",
    "ComplexStepWarning",
    "ConvexSet",
    "EstimatedTau",
    "GlobalSearch",
    "Noise",
    "Nonconvex",
    "Online",
    "Optimizer",
    "Polytope",
    "Query",
    "Result",
    "Scheduled",
    "Simplex",
    "Status",
    "StorageError",
    "StorageWarning",
    "StronglyConvex",
    "check",
    "estimate_gradient",
    "estimate_tau",
    "plot_convergence",
    "smoothed_value",
]

for _name in __all__:
    _publish(globals()[_name])
_retire_core_paths()

"""Each private path that a release's pickles may hold. Entries are added, and never removed."""

from typing import Any

from .._common.pickling import present_path
from .limits import Limits
from .pickles import engine_from_version_1
from .retired_paths import StandIn, retire

# What still exists under the same name. A public class that is itself pickled names its present module.
KEPT = {
    "_api.diagnosis": ["CheckReport"],
    "_api.optimizer": ["Optimizer", "Query"],
    "_auto.algorithm": ["Auto"],
    "_common.errors": ["BadStartError"],
    "_contract.result": ["Result"],
    "_contract.status": ["Status"],
    "_diagnosis": ["CheckReport", "check"],
    "_domains.ball": ["Ball"],
    "_domains.base": ["Projection"],
    "_domains.box": ["Box"],
    "_domains.convex_set": ["ConvexSet"],
    "_domains.intersection": ["Intersection"],
    "_domains.polytope": ["Polytope"],
    "_domains.simplex": ["Simplex"],
    "_errors": ["BadStartError", "ComplexStepError", "ComplexStepWarning"],
    "_evaluation.answers": ["Answers"],
    "_hessian.operator": ["InverseHessianOperator"],
    "_lifting.values": ["LiftedArray", "LiftedScalar"],
    "_multistart.global_search": ["GlobalSearch"],
    "_noise": ["Noise"],
    "_optimizer": ["Optimizer", "Query"],
    "_paper.algorithms": ["Nonconvex", "Online", "Scheduled", "StronglyConvex"],
    "_paper.smoothing": ["estimate_gradient", "smoothed_value"],
    "_plotting": ["plot_convergence"],
    "_problem.noise": ["Noise"],
    "_result": ["Result"],
    "_status": ["Status"],
    "_storage.snapshots": ["StorageError"],
    "_tau.estimate": ["EstimatedTau", "estimate_tau"],
}
SCIPY_PATHS = {
    "_curve_fit": "curve_fit",
    "_least_squares": "least_squares",
    "_method": "cszo",
    "_shgo": "shgo_method",
}
REPLACED: dict[str, dict[str, Any]] = {
    "_paper.directions": {"Ellipsoid": StandIn},
    "_settings": {"Settings": StandIn},
    "_storage.limits": {"Limits": Limits},
    "_storage.snapshots": {"_unpickle": engine_from_version_1},
}


def retire_core_paths() -> None:
    """To be called once the library's modules are imported."""
    for module, names in KEPT.items():
        retire(f"cszo_plugins.{module}", **{name: present_path(name) for name in names})
    for module, targets in REPLACED.items():
        retire(f"cszo_plugins.{module}", **targets)


def retire_scipy_paths() -> None:
    for module, name in SCIPY_PATHS.items():
        retire(f"cszo_scipy.{module}", **{name: f"cszo_scipy:{name}"})

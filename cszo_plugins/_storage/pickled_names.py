"""Each name that the first release's pickles hold for the core, and what serves for it now."""

from .retired_paths import StandIn, retire

PUBLIC = {
    "_auto.algorithm": ["Auto"],
    "_diagnosis": ["CheckReport", "check"],
    "_domains.ball": ["Ball"],
    "_domains.box": ["Box"],
    "_domains.convex_set": ["ConvexSet"],
    "_domains.polytope": ["Polytope"],
    "_domains.simplex": ["Simplex"],
    "_errors": ["ComplexStepError", "ComplexStepWarning"],
    "_noise": ["Noise"],
    "_optimizer": ["Optimizer", "Query"],
    "_paper.algorithms": ["Nonconvex", "Online", "Scheduled", "StronglyConvex"],
    "_paper.smoothing": ["estimate_gradient", "smoothed_value"],
    "_plotting": ["plot_convergence"],
    "_result": ["Result"],
    "_status": ["Status"],
    "_storage.snapshots": ["StorageError"],
    "_tau.estimate": ["EstimatedTau", "estimate_tau"],
}
PRIVATE = {
    "_domains.base": {"Projection": "cszo_plugins._domains.base:Projection"},
    "_domains.intersection": {"Intersection": "cszo_plugins._domains.intersection:Intersection"},
    "_errors": {"BadStartError": "cszo_plugins._common.errors:BadStartError"},
    "_lifting.values": {
        name: f"cszo_plugins._lifting.values:{name}" for name in ("LiftedArray", "LiftedScalar")
    },
    "_paper.directions": {"Ellipsoid": StandIn},
    "_settings": {"Settings": StandIn},
    "_storage.limits": {"Limits": "cszo_plugins._storage.limits:Limits"},
    "_storage.snapshots": {"_unpickle": "cszo_plugins._storage.pickles:engine_from_version_1"},
}


def retire_core_paths() -> None:
    """To be called once the library's modules are imported."""
    for module, names in PUBLIC.items():
        retire(f"cszo_plugins.{module}", **{name: f"cszo_plugins:{name}" for name in names})
    for module, targets in PRIVATE.items():
        retire(f"cszo_plugins.{module}", **targets)  # type: ignore[arg-type]

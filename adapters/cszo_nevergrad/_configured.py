from nevergrad.optimization import base

from cszo_plugins import Noise
from cszo_plugins.hosts import (
    Algorithm,
    DomainLike,
)

from ._optimizer import CSZO


class ConfiguredCSZO(base.ConfiguredOptimizer):
    """A variant of "CSZO". Call it as any optimizer: `ConfiguredCSZO(...)(parametrization, budget)`.

    Args:
        algorithm: `Auto()` if left out, or one of the paper's algorithms.
        domain: a set for the continuous parameters, taken flat and in Nevergrad's order.
        oracle: "auto" falls back to finite differences if complex steps prove wrong, "complex" raises
            instead, and "real" never passes a complex value.
        noise: a `Noise`, or one standard deviation for both parts. Left out, it is measured.
    """

    def __init__(
        self,
        *,
        algorithm: Algorithm | None = None,
        domain: DomainLike = None,
        oracle: str = "auto",
        noise: Noise | float | None = None,
    ) -> None:
        super().__init__(CSZO, {"algorithm": algorithm, "domain": domain, "oracle": oracle, "noise": noise})


if "CSZO" not in base.registry:
    ConfiguredCSZO().set_name("CSZO", register=True)

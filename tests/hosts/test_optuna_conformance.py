"""The cases that Optuna ships for samplers."""

import pytest

from cszo_optuna import CSZOSampler

pytest_samplers = pytest.importorskip(
    "optuna.testing.pytest_samplers", reason="Optuna 4.2 does not ship them."
)


class _WithOurSampler:
    @pytest.fixture
    def sampler(self):
        return lambda: CSZOSampler(seed=0)


class TestBasic(_WithOurSampler, pytest_samplers.BasicSamplerTestCase):
    pass


class TestSingleOnly(_WithOurSampler, pytest_samplers.SingleOnlySamplerTestCase):
    pass


class TestRelative(_WithOurSampler, pytest_samplers.RelativeSamplerTestCase):
    pass

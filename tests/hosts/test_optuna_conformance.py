"""The cases that Optuna ships for samplers."""

import pytest
from optuna.testing import pytest_samplers

from cszo_optuna import CSZOSampler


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

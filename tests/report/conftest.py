import pytest

import dsgejax
from dsgejax.modfile import parse_model
from tests.report import toy


@pytest.fixture(scope="session")
def toy_result():
    model = parse_model(toy.MODEL + toy.PRIORS, name="toy")
    return toy.result_of(dsgejax.Posterior(model, toy.data()))

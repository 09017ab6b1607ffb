import numpy as np
import pytest
import xarray as xr

from dsgejax import Study


@pytest.mark.parametrize("column", ["bias", "rmse", "coverage"])
def test_a_studys_errors_are_the_spread_of_repeated_studies(column):
    """Each "prior" is another study of the same estimator."""
    means, dims = (
        np.random.default_rng(0).normal(0.3, 1, (500, 100, 1)),
        ("prior", "replication", "parameter"),
    )
    fields = {"truth": 0 * means, "mean": means, "q05": means - 1.645, "q95": means + 1.645}
    table = Study(xr.Dataset({name: (dims, each) for name, each in fields.items()})).accuracy()
    assert table[f"{column}_error"].mean() == pytest.approx(table[column].std(), rel=0.1)

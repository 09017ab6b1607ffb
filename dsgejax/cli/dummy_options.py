"""The options that replace the priors of a block of parameters by a dummy-observation prior."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from dsgejax.cli.options import ModelOptions, row_or_date
from dsgejax.cli.output import note
from dsgejax.errors import DsgeError, Location

if TYPE_CHECKING:
    from dsgejax.inference.posterior import Posterior


@dataclass(frozen=True)
class DummyOptions:
    dummy_data: Annotated[
        Path | None, Option(metavar="FILE", help="A dummy-observation prior from these data.")
    ] = None
    dummy_presample: Annotated[
        bool, Option("--dummy-presample", help="...or from the periods before the sample.")
    ] = False
    dummy_model: Annotated[
        str | None, Option(metavar="MODEL", help="...or from this model, at its calibration.")
    ] = None
    dummy_moments: Annotated[
        Path | None,
        Option(metavar="FILE", help="...or from the matrices yy, xy, xx in a JSON file."),
    ] = None
    dummy_weight: Annotated[
        float | None, Option(metavar="T", help="How many dummy observations; 10 by default.")
    ] = None
    dummy_lags: Annotated[
        int | None, Option(metavar="P", help="The lags of their VAR; 1 by default.")
    ] = None
    dummy_first_obs: Annotated[
        str | None, Option(metavar="ROW|DATE", help="The first period of the dummy data.")
    ] = None
    dummy_last_obs: Annotated[
        str | None, Option(metavar="ROW|DATE", help="The last period of the dummy data.")
    ] = None
    dummy_block: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="A parameter for them to inform; by default the shocks'."),
    ] = None
    dummy_joint: Annotated[
        bool, Option("--dummy-joint", help="Do not hold the other parameters at their prior means.")
    ] = False

    @property
    def given(self) -> bool:
        """Whether any of the options was used."""
        return any(value is not None and value is not False for value in vars(self).values())

    def apply(self, posterior: "Posterior") -> "Posterior":
        """Return `posterior` with the prior asked for, if any."""
        if not self.given:
            return posterior
        from dsgejax.inference.dummy_priors.building import with_dummy_prior

        posterior = with_dummy_prior(
            posterior,
            self._source(),
            weight=10.0 if self.dummy_weight is None else self.dummy_weight,
            lags=self.dummy_lags,
            first_obs=row_or_date(self.dummy_first_obs),
            last_obs=row_or_date(self.dummy_last_obs),
            block=self.dummy_block or None,
            joint=self.dummy_joint,
            progress=True,
        )
        prior: Any = posterior.prior
        note(
            f"Dummy observations inform {'; '.join(prior.moving)}. The log of the prior's "
            f"normalising constant is {prior.log_constant:.3f} (s.e. {prior.constant_error:.3f})."
        )
        return posterior

    def _source(self) -> Any:
        sources = (self.dummy_data, self.dummy_presample, self.dummy_model, self.dummy_moments)
        if sum(map(bool, sources)) != 1:
            raise DsgeError(
                "A dummy-observation prior needs one source for its moments.",
                "Give one of --dummy-data, --dummy-presample, --dummy-model and --dummy-moments.",
            )
        if self.dummy_model:
            return ModelOptions(self.dummy_model).load_calibrated()
        return _read_moments(self.dummy_moments) if self.dummy_moments else self.dummy_data


def _read_moments(path: Path) -> Any:
    from dsgejax.priors.quasi import Moments

    try:
        content = json.loads(path.read_bytes())
        return Moments(*(content[name] for name in Moments._fields))
    except (ValueError, KeyError, TypeError, RecursionError):
        remedy = 'Write it as {"yy": [[2]], "xy": [[0], [1.8]], "xx": [[1, 0], [0, 2]]}.'
        raise DsgeError("This is no JSON object of moments.", remedy, Location(str(path))) from None

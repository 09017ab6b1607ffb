"""`dsgejax likelihood`."""

from dataclasses import replace

from dsgejax.cli.compiler import default_flag
from dsgejax.cli.options import DataOptions, Json, ModelOptions
from dsgejax.cli.output import Output
from dsgejax.errors import DsgeError, warn
from dsgejax.report.views import view


def likelihood(source: ModelOptions, sample: DataOptions, as_json: Json = False) -> None:
    """Evaluate the likelihood at the initial values. Also give its gradient and the prior."""
    # The likelihood runs once, so compiling it quickly matters more than compiling it well.
    default_flag("xla_backend_optimization_level", "0")
    from dsgejax.inference import checks
    from dsgejax.priors.joint import Prior
    from dsgejax.report.views.likelihood import Evaluation
    from dsgejax.sampling.target import evaluate

    posterior = sample.posterior(source.load())
    theta = posterior.initial
    try:
        checks.check_prior(posterior, theta)
    except DsgeError as error:
        warn(str(error))
    value, gradient, status = evaluate(
        replace(posterior.target, prior=Prior.build(posterior.names, {})), theta
    )
    checks.check_likelihood(posterior, theta, int(status))
    for message in checks.check_data(posterior, theta):
        warn(message)

    log_prior = float(posterior.log_prior(theta))
    point = Evaluation(posterior.unpack(theta), float(value), log_prior, posterior.unpack(gradient))
    output = Output(as_json)
    output.show(view(point))
    output.json(point._asdict())

"""`dsgejax likelihood`."""

from dsgejax.cli.options import DataOptions, Json, ModelOptions
from dsgejax.cli.output import Output
from dsgejax.errors import DsgeError, warn
from dsgejax.report.views import view


def likelihood(source: ModelOptions, sample: DataOptions, as_json: Json = False) -> None:
    """Evaluate the likelihood at the initial values. Also give its gradient and the prior."""
    import jax

    from dsgejax.inference import checks
    from dsgejax.report.views.likelihood import Evaluation

    posterior = sample.posterior(source.load())
    theta = posterior.initial
    try:
        checks.check_prior(posterior, theta)
    except DsgeError as error:
        warn(str(error))
    evaluate = jax.jit(jax.value_and_grad(posterior.likelihood.__call__, has_aux=True))
    (value, status), gradient = evaluate(theta, posterior.observations)
    checks.check_likelihood(posterior, theta, int(status))
    for message in checks.check_data(posterior, theta):
        warn(message)

    log_prior = float(posterior.log_prior(theta))
    point = Evaluation(posterior.unpack(theta), float(value), log_prior, posterior.unpack(gradient))
    output = Output(as_json)
    output.show(view(point))
    output.json(point._asdict())

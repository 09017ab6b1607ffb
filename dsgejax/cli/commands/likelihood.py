"""`dsgejax likelihood`."""

from dsgejax.cli.options import DataOptions, Json, ModelOptions
from dsgejax.cli.output import Output
from dsgejax.errors import DsgeError, warn


def likelihood(source: ModelOptions, sample: DataOptions, as_json: Json = False) -> None:
    """Evaluate the likelihood at the initial values. Also give its gradient and the prior."""
    import jax

    from dsgejax.inference import checks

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

    estimated, slopes = posterior.unpack(theta), posterior.unpack(gradient)
    log_prior = float(posterior.log_prior(theta))
    output = Output(as_json)
    if estimated:
        rows = [(name, estimated[name], slopes[name]) for name in estimated]
        output.table("Initial values", ["parameter", "value", "gradient"], rows)
    output.line(f"\nlog likelihood  {float(value):.6f}\nlog prior       {log_prior:.6f}")
    output.json(
        {
            "estimated": estimated,
            "log_likelihood": float(value),
            "log_prior": log_prior,
            "gradient": slopes,
        }
    )

"""`dsgejax likelihood`."""

from dsgejax.cli.options import DataOptions, Json, ModelOptions
from dsgejax.cli.output import Output, note
from dsgejax.errors import DsgeError, warn
from dsgejax.report.views import view


def likelihood(source: ModelOptions, sample: DataOptions, as_json: Json = False) -> None:
    """Evaluate the likelihood at the initial values. Also give its gradient and the prior.

    If it fails there, it is evaluated at the file's mode_file.
    """
    import jax

    from dsgejax.inference import checks
    from dsgejax.report.views.likelihood import Evaluation
    from dsgejax.status import Status

    posterior = sample.posterior(source.load())
    theta = posterior.initial
    evaluate = jax.jit(jax.value_and_grad(posterior.likelihood.__call__, has_aux=True))
    (value, status), gradient = evaluate(theta, posterior.observations)
    if (file := posterior.options.mode_file) and {*posterior.names} - posterior.chosen:
        try:
            stored = checks.mode_file_point(posterior, file)
        except DsgeError as error:
            note(f"Note: the mode file is not used. {error}")
        else:
            there = (height, failure), _ = evaluate(stored, posterior.observations)
            if status and not failure:
                cause = Status(int(status)).error().cause
                note(f"Note: this is at the values in {file.name}. At the initial ones: {cause}")
                theta, ((value, status), gradient) = stored, there
            elif failure:
                cause = Status(int(failure)).error().cause
                note(f"Note: there is no likelihood at the values in {file.name}. {cause}")
            else:
                note(
                    f"Note: this is at the initial values. At those in {file.name}, the log "
                    f"likelihood is {height - posterior._endogenous(stored):.6f}."
                )
    try:
        checks.check_prior(posterior, theta)
    except DsgeError as error:
        warn(str(error))
    checks.check_likelihood(posterior, theta, int(status))
    for message in checks.check_data(posterior, theta):
        warn(message)

    if posterior.options.endogenous_prior:  # whose density belongs to the prior
        value, gradient = jax.jit(jax.value_and_grad(posterior.log_likelihood))(theta)
    log_prior = float(posterior.log_prior(theta))
    point = Evaluation(posterior.unpack(theta), float(value), log_prior, posterior.unpack(gradient))
    output = Output(as_json)
    output.show(view(point))
    output.json(point._asdict())

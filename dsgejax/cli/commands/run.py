"""`dsgejax run`."""

import itertools
from collections.abc import Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from typer import Exit

from dsgejax.cli.commands.estimate import SamplerOptions, describe_result
from dsgejax.cli.long_runs import resumable
from dsgejax.cli.options import (
    DataOptions,
    Figures,
    FolderOptions,
    Json,
    ModelOptions,
)
from dsgejax.cli.output import Output, note

if TYPE_CHECKING:
    from dsgejax.inference.posterior import Posterior
    from dsgejax.inference.result import Result
    from dsgejax.report.blocks import Section
    from dsgejax.runner.commands import Step

# Of the report of an estimation, the terminal gets these sections.
_PRINTED = ("convergence", "estimates", "evidence")


def run(
    source: ModelOptions,
    sample: DataOptions,
    sampling: SamplerOptions,
    results: FolderOptions,
    figures: Figures = True,
    as_json: Json = False,
) -> None:
    """Carry out the file's own commands. Say which commands and options were passed over."""
    from dsgejax.inference.estimation import estimate
    from dsgejax.report.blocks import Notice, Section
    from dsgejax.report.folder import refuse_existing
    from dsgejax.report.page import PAGE_NAME, write_page
    from dsgejax.runner.commands import carry_out, overview, require_commands
    from dsgejax.runner.state import State

    model, output = source.load(), Output(as_json)
    require_commands(model)
    folder = results.folder(model.name)
    if not (results.overwrite or results.resume):
        refuse_existing(folder / PAGE_NAME)
    folders = itertools.chain([folder], (folder / f"estimation_{n}" for n in itertools.count(2)))

    def estimate_next(posterior: "Posterior", with_draws: bool) -> "Result":
        draws = sampling.draws if with_draws or sampling.draws is not None else 0
        with resumable(folder, results) as saving:
            saving["out"] = next(folders)
            return estimate(posterior, **asdict(replace(sampling, draws=draws)), **saving)

    held = {model.key(name) for name in source.values}
    state, steps = State(model, sample.posterior, estimate_next, held, sampling.seed), []
    for step in carry_out(state):
        steps.append(step)
        for index, section in enumerate(step.sections):
            quiet = step.quiet or (index > 0 and not section.title.endswith(_PRINTED))
            _print(section, output, quiet)
    commands = overview(model, steps)
    _print(commands, output)
    opening = Section(commands.title, [*commands.blocks, *map(Notice, model.source.notes)])
    page = write_page(
        folder,
        f"The commands of {model.name}",
        [opening, *(section for step in steps for section in step.sections)],
        figures=figures,
        overwrite=results.overwrite,
        refresh=results.resume,
    )
    output.line(f"\nOpen {page} in a browser. All tables are in the folder beside it.")
    estimated = describe_result(state.result) if state.result else {}
    output.json(estimated | _describe(steps) | {"out": str(folder)})
    if any(step.status == "failed" for step in steps):
        raise Exit(1)


def _print(section: "Section", output: Output, quiet: bool = False) -> None:
    """Print a section without its figures; if `quiet`, only its warnings and errors."""
    from dsgejax.report.blocks import Notice, flatten
    from dsgejax.report.tables import Table

    blocks = list(flatten(section.blocks))
    if quiet:
        blocks = [each for each in blocks if isinstance(each, Notice) and each.level != "good"]
    if blocks:
        output.line(f"\n== {section.title} ==")
    for block in blocks:
        if isinstance(block, Table) and block.shown:
            output.table(block.caption, block.header, block.cells())
        elif isinstance(block, Notice) and block.level != "good":
            note(f"{'Error' if block.level == 'bad' else 'Warning'}: {block.text}")
        elif isinstance(block, Notice | str):
            output.line(f"\n{block if isinstance(block, str) else block.text}")


def _describe(steps: Sequence["Step"]) -> dict[str, Any]:
    return {
        "commands": [
            {
                "name": step.command.name,
                "line": step.command.location and step.command.location.line,
                "status": step.status,
                "options_passed_over": step.options_passed_over,
            }
            for step in steps
        ],
        "passed_over": [step.command.name for step in steps if step.status == "passed over"],
    }

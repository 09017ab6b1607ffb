"""The HTML templates, which escape all text. `blocks.html` serves the page and the notebook."""

import jinja2


def fill(template: str, **values: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("dsgejax.report", "."),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template(template).render(values, kind=_kind)


def _kind(block: object) -> str:
    return "text" if isinstance(block, str) else type(block).__name__

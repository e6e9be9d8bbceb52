"""The templates of the report and of a model in a notebook. They escape all that they are given."""

import re
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from lampdsl.errors.formatting import printable
from lampdsl.errors.wording import percent
from lampdsl.formats.typesetting.mathml import breakable, mathml
from lampdsl.formats.typesetting.sheet import sheet_of
from lampdsl.model.system import System


@cache
def templates() -> Environment:
    environment = Environment(
        loader=PackageLoader("lampdsl.views.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=_visible,
    )
    environment.filters["math"] = lambda box: Markup(mathml(box))
    environment.filters["breakable"] = lambda row: Markup(breakable(row))
    environment.filters["percent"] = percent
    environment.filters["prose"] = _prose
    return environment


def _prose(text: str) -> Markup:
    """What stands between backticks is code."""
    parts = re.split("`([^`]+)`", printable(text))
    return Markup().join(Markup("<code>{}</code>").format(p) if k % 2 else p for k, p in enumerate(parts))


def _visible(value: object) -> object:
    """A control character could hide text, or turn it round."""
    return "\n".join(map(printable, value.split("\n"))) if type(value) is str else value


def notebook_html(system: System) -> str:
    return templates().get_template("notebook.html.jinja").render(sheet=sheet_of(system, system).abridged())

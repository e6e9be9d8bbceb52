"""A fit as a scenario, to paste into the model."""

from collections.abc import Mapping
from functools import partial
from itertools import count

import numpy as np

from lampdsl.runtime.program import Program, Recipe, program_of

_WIDTH = 100


def scenario_text(program: Program, estimates: Mapping[str, float], start: float, until: float) -> str:
    """It also holds what the fit's own scenario and changes set, so it gives the fitted run alone."""
    recipe = program.recipe
    changes = program.form("scenario's changes", partial(_changes, recipe)) if recipe.scenario else {}
    changes = changes | {
        name: text.removesuffix(".0") if _is_whole(text) else text for name, text in recipe.changes
    }
    changes |= {name: f"{value:.8g}" for name, value in estimates.items()}
    labels = ("fitted" if number == 1 else f"fitted_{number}" for number in count(1))
    opening = f"scenario {next(label for label in labels if label not in program.outline.scenarios)} {{"
    lines = [f"{name} = {text}" for name, text in changes.items()]
    text = f"{opening} {'; '.join(lines)} }}"
    text = text if len(text) <= _WIDTH else "\n  ".join([opening, *lines]) + "\n}"

    module = program.module
    with np.errstate(all="ignore"):
        own = module.time_span(module.parameters())[0] if hasattr(module, "time_span") else 0.0
    return text if own == start else f"# Run it with --from {start:.15g} --until {until:.15g}\n{text}"


def _is_whole(text: str) -> bool:
    return text.removesuffix(".0").lstrip("-").isdigit()


def _changes(recipe: Recipe) -> dict[str, str]:
    from lampdsl.model.printing import expression_text
    from lampdsl.syntax.names import normal_name

    system = program_of(Recipe(recipe.sources)).system
    written = system.written or system
    scenario = next(each for each in written.scenarios if each.name == normal_name(recipe.scenario or ""))
    return {change.name: expression_text(change.value, written) for change in scenario.changes}

"""The distributions of a model's uncertain names, and draws from them."""

from __future__ import annotations

import hashlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import TYPE_CHECKING

import numpy as np

from lampdsl.errors import Diagnostic, RunError, Span
from lampdsl.model.distributions import DISTRIBUTIONS
from lampdsl.runtime.arrays import Floats, Ints
from lampdsl.runtime.program import Program

if TYPE_CHECKING:
    from lampdsl.model.truncation import Truncated


@dataclass(frozen=True)
class _Uncertain:
    """`place` is where its arguments and the ends of its range stand among those of all.

    Its distribution depends only on those of a lower `level`.
    """

    name: str
    distribution: str
    span: Span
    level: int
    place: slice


class Priors:
    """`names` are in the order of their declaration. Params are given as the generated module takes them."""

    def __init__(self, program: Program) -> None:
        found = program.support("priors", lambda: _compiled(program))
        self._program, self._module = program, found and found[0]
        self._uncertain: tuple[_Uncertain, ...] = found[1] if found else ()
        self.names = tuple(each.name for each in self._uncertain)

    def distributions(self, params: Mapping[str, Floats | float]) -> dict[str, Truncated]:
        """Gives each name's distribution where the params that are set have these values."""
        from lampdsl.model.truncation import Truncated

        if not self._module:
            return {}
        with np.errstate(all="ignore"):
            numbers = self._module.arguments(self._program.module.parameters(**params))
        return {
            each.name: Truncated(DISTRIBUTIONS[each.distribution], tuple(own[:-2]), *own[-2:])
            for each in self._uncertain
            if (own := numbers[each.place])
        }

    def drawn(
        self, names: Collection[str], seed: int, draws: Ints, params: Mapping[str, Floats | float]
    ) -> dict[str, Floats]:
        """Gives the values of these names in these draws. Raises RunError if a distribution is not valid."""
        wanted, entries = set(names), self._program.outline.entries
        ordered = [each for each in self._uncertain if each.name in wanted]
        ordered.sort(key=lambda each: (each.level, each.distribution))
        found: dict[str, Floats] = {}
        for _, level in groupby(ordered, lambda each: each.level):
            earlier = {name: values for name, values in found.items() if entries[name].kind == "param"}
            laws = self.distributions({**params, **earlier})
            for _, alike in groupby(level, lambda each: each.distribution):
                group = list(alike)
                shares = np.array([uniforms(seed, each.name, draws) for each in group])
                quantiles = _stacked([laws[each.name] for each in group]).quantile(shares)
                for each, values in zip(group, quantiles, strict=True):
                    if not (is_finite := np.isfinite(values)).all():
                        place, scenario = int(is_finite.argmin()), self._program.recipe.scenario
                        raise RunError(_fault(each, laws[each.name], draws, place, scenario))
                    found[each.name] = values
        return {name: found[name] for name in names}


def _stacked(laws: Sequence[Truncated]) -> Truncated:
    """Gives them as the rows of one, since SciPy takes a millisecond to set up each."""
    if len(laws) == 1:
        return laws[0]
    columns = zip(*((*law.arguments, law.low, law.high) for law in laws), strict=True)
    *arguments, low, high = (
        np.array(np.broadcast_arrays(*each), float).reshape(len(laws), -1) for each in columns
    )
    return replace(laws[0], arguments=tuple(arguments), low=low, high=high)


def uniforms(seed: int, name: str, draws: Ints) -> Floats:
    """Gives the quantile at which each draw takes this name. No other name or draw has a part in it.

    The generator is SplitMix64 (Steele, Lea and Flood 2014), which can start anywhere in its sequence.
    """
    key = int.from_bytes(hashlib.blake2b(f"{seed} {name}".encode(), digest_size=8).digest(), "little")
    bits = np.uint64(key) + (draws.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ bits >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> 27) * np.uint64(0x94D049BB133111EB)
    return (((bits ^ bits >> 31) >> 12) + 0.5) / 2.0**52


def _fault(
    uncertain: _Uncertain, law: Truncated, draws: Ints, place: int, scenario: str | None
) -> Diagnostic:
    *arguments, low, high = (
        float(np.broadcast_to(value, draws.shape).flat[place])
        for value in (*law.arguments, law.low, law.high)
    )
    written = law.form.written(*(f"{value:.6g}" for value in arguments))
    if not law.form.is_valid(*arguments):
        cause, hint = law.form.needs, "truncate the distributions of the params that it uses"
    elif (low, high) != (-np.inf, np.inf):
        cause, hint = f"too little of it lies within {low:.6g}..{high:.6g}", "widen the range"
    else:
        cause, hint = "the value is too large to hold", "truncate it, as in `in 0..1e9`"
    message = f"in draw {draws.flat[place]}, {uncertain.name} cannot be drawn from {written}: {cause}"
    return Diagnostic(
        "E412", f"in the scenario {scenario}, " * bool(scenario) + message, uncertain.span, hint
    )


def _compiled(program: Program) -> tuple[str, tuple[_Uncertain, ...]] | None:
    from lampdsl.codegen.ir.graph import Node
    from lampdsl.codegen.numpy.support import support_text
    from lampdsl.model.system import Param, in_dependency_order

    quantities = program.system.quantities
    if not (priors := {name: each.prior for name, each in quantities.items() if each.prior}):
        return None
    levels: dict[str, int] = {}
    as_drawn = (replace(q, value=q.prior.parts) if q.prior else q for q in quantities.values())
    for quantity in in_dependency_order(q for q in as_drawn if q.prior or isinstance(q, Param)):
        deepest = max((levels.get(used.name, 0) for used in quantity.value.free_symbols), default=0)
        levels[quantity.name] = deepest + bool(quantity.prior)
    uncertain, parts = list[_Uncertain](), list[Node]()
    for name, prior in priors.items():
        place = slice(len(parts), len(parts) + len(prior.parts))
        uncertain.append(_Uncertain(name, prior.distribution, prior.span, levels[name], place))
        parts += [program.equations.lower(part) for part in prior.parts]
    return support_text(program.equations, {"arguments(p)": parts}), tuple(uncertain)

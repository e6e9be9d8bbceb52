"""Gauss-Legendre panels that meet at the integrand's corners, at its peaks, and where the history ends."""

from dataclasses import replace
from functools import reduce
from itertools import pairwise

import numpy as np
import sympy
from sympy import Add, Expr, Float, S

from lampdsl.errors import Diagnostic, ModelError
from lampdsl.model.functions import Equal, Expm1, Less, Log1p, Lookup, Maximum, Minimum, Select
from lampdsl.model.placeholders import AGO
from lampdsl.model.rewriting import rebuilt
from lampdsl.model.system import START, TIME, Delay, Integral, Let, System, symbol
from lampdsl.model.transforms.quadrature import shapes
from lampdsl.model.transforms.quadrature.mass import FARTHEST, Mass, Search
from lampdsl.model.transforms.shifting import Shifter, substituted

_MAX_CUTS = 24


def with_quadrature(system: System, nodes: int) -> System:
    """Each integral becomes a private let. Each of its panels has half of `nodes`. Raises ModelError."""
    search, shifter = Search(system), Shifter(system)
    rules = [_Rule(integral, search, shifter, max(nodes // 2, 1)) for integral in system.integrals]
    return replace(
        system,
        params=(*system.params, *search.params),
        lets=(*system.lets, *(let for rule in rules for let in rule.lets)),
        delays=(*system.delays, *(delay for rule in rules for delay in rule.delays)),
        integrals=(),
    )


class _Rule:
    """A constant lower end is moved to s = 0, where doubles can come as close to a pole as is needed."""

    def __init__(self, integral: Integral, search: Search, shifter: Shifter, order: int) -> None:
        self.integral, self.search, self.shifter, self.span = integral, search, shifter, integral.span
        self.lets: list[Let] = []
        self.delays: list[Delay] = []
        self.pasts = {symbol(delay.name) for delay in integral.delays}
        self.constants = set(search.values)
        lower = self._plain(integral.lower)
        shift = lower if self._is_constant(lower) else S.Zero
        self.lower, self.upper = lower - shift, self._plain(integral.upper) - shift
        self.moves = not (self._is_constant(self.lower) and self._is_constant(self.upper))
        self.integrand = substituted(self._plain(integral.integrand), {AGO: AGO + shift})
        self.lags = [substituted(self._plain(delay.lag), {AGO: AGO + shift}) for delay in integral.delays]
        # Panels are even in log(1 + s / scale), which spreads out both a pole and a long tail.
        self.scale: Expr | None = None
        places = [self._let(self._stretched(cut)) for cut in self._sorted(self._cuts())]
        total = Add(*(self._panel(start, end, order) for start, end in pairwise(places)))
        self.lets.append(Let(name=integral.name, value=total, span=self.span, private=True))

    def _plain(self, value: Expr) -> Expr:
        """Gives the value with the constant lets written out."""
        return self.shifter.inlined(value) if self.shifter.is_constant(value) else rebuilt(value, self._plain)

    def _is_constant(self, value: Expr) -> bool:
        return value.free_symbols <= self.constants and not value.has(Lookup)

    def _let(self, value: Expr, is_cut: bool = False) -> Expr:
        is_cut = is_cut and self.moves and not self._is_constant(value)
        if value.is_Atom and not is_cut:
            return value
        name = f"{self.integral.name}.s{len(self.lets) + 1}"
        self.lets.append(Let(name=name, value=value, span=self.span, private=True, is_cut=is_cut))
        return symbol(name)

    def _refusal(self, message: str, hint: str) -> ModelError:
        return ModelError(Diagnostic("E225", message, self.span, hint))

    def _cuts(self) -> list[Expr]:
        """Gives the cuts. It also makes the upper end finite, and chooses the scale."""
        cuts = list(dict.fromkeys(shapes.corners(self.integrand, self.pasts)))
        is_bounded = self._is_constant(self.upper)
        is_endless = is_bounded and self.search.value(self.upper) == np.inf
        last = reduce(Maximum, filter(self._is_constant, cuts), S.Zero)
        masses = self._tails(last) if is_endless else []
        if is_endless:
            ends = [Select(Less(mass.right, FARTHEST), mass.right, S.NaN) for mass in masses]
            self.upper = Minimum(self.upper, reduce(Maximum, ends, last))
        if last != 0 or not is_endless:
            high = last if is_endless else self.upper if is_bounded else S.Infinity
            kernels = shapes.shapes(self.integrand, self.constants)
            if self.lower == 0 and not self._is_gentle():
                masses += [self.search.mass(shape, S.Zero, high, self.span) for shape in kernels[:_MAX_CUTS]]
        cuts += [
            place for mass in masses for place in (mass[:2] if is_endless and len(masses) == 1 else mass)
        ]
        if masses and shapes.is_rough(self.integrand):
            self.scale = self._let(reduce(Minimum, [mass.left for mass in masses]))
            cuts.append(masses[-1].peak / 50)
        elif masses and is_endless:
            self.scale = masses[0].peak
        lines = filter(None, (shapes.line(lag, self.pasts) for lag in dict.fromkeys(self.lags)))
        cuts += [(TIME - START - level) / slope for level, slope in lines]
        if len(cuts) > _MAX_CUTS:
            raise self._refusal(
                "this integral has too many corners and peaks", "write it as several integrals"
            )
        return cuts

    def _is_gentle(self) -> bool:
        """Tells whether the kernel is a polynomial, which has no peak that the nodes could miss."""
        kernels = shapes.shapes(self.integrand, self.constants)
        degrees = [shape / sympy.log(AGO) for shape in kernels]
        return all(degree.is_Integer and degree >= 0 for degree in degrees)

    def _tails(self, last: Expr) -> list[Mass]:
        def slope_of(gap: Expr) -> float | None:
            found = shapes.line(gap, self.pasts)
            return self.search.value(found[1]) if found and all(map(self._is_constant, found)) else None

        kernels = shapes.shapes(shapes.tail(self.integrand, slope_of), self.constants)
        masses = [self.search.mass(shape, last, S.Infinity, self.span) for shape in kernels[:_MAX_CUTS]]
        if not all(self.search.value(mass.right) < FARTHEST for mass in masses):
            message = "this integral runs to inf, but has no kernel of params alone that decays fast enough"
            raise self._refusal(message, "give it a factor such as `exp(-s / theta)`, or a finite upper end")
        return masses

    def _sorted(self, cuts: list[Expr]) -> list[Expr]:
        """Gives the cuts with both ends, and none outside them."""
        places = [self._let(self.lower, is_cut=True), self._let(self.upper, is_cut=True)]
        for cut in [self._let(cut, is_cut=True) for cut in cuts]:
            inner = (self._let(Minimum(Maximum(cut, low), high)) for low, high in pairwise(places))
            places = [places[0], *inner, places[-1]]
        return places

    def _stretched(self, place: Expr) -> Expr:
        return place if self.scale is None else Log1p(place / self.scale)

    def _panel(self, start: Expr, end: Expr, order: int) -> Expr:
        width, terms = self._let(end - start), []
        for point, weight in zip(*np.polynomial.legendre.leggauss(order), strict=True):
            place = start + Float((point + 1) / 2) * width
            node = self._let(place if self.scale is None else self.scale * Expm1(place))
            values = {AGO: node}
            for delay, lag in zip(self.integral.delays, self.lags, strict=True):
                name = f"{delay.name}.at{len(self.delays) + 1}"
                self.delays.append(replace(delay, name=name, lag=substituted(lag, values)))
                values[symbol(delay.name)] = symbol(name)
            stretch = S.One if self.scale is None else node + self.scale
            terms.append(Float(weight / 2) * stretch * substituted(self.integrand, values))
        return Select(Equal(width, 0), S.Zero, width * Add(*terms))

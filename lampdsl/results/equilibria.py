"""What `equilibria` and `invade` return."""

from lampdsl.analysis.findings import EquilibriumSet, InvasionRates
from lampdsl.results.shown import Shown
from lampdsl.views.text import equilibrium_text


class Equilibria(Shown, EquilibriumSet):
    """A sequence of the feasible equilibria. With `complete`, it is proved that there are no others."""

    _text = equilibrium_text


class Invasions(Shown, InvasionRates):
    """A sequence of the growth rates of rare invaders. `residents` has all the equilibria."""

    _text = equilibrium_text
    residents: Equilibria

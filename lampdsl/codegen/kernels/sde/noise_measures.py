"""What trial runs measure of the noise itself, where the statistics of their paths would show too little.

Each function gives no nodes if the model has nothing of the kind.
"""

from lampdsl.codegen.ir.graph import Node, schedule
from lampdsl.codegen.kernels.sde.ito import ItoForm

# Gauss and Legendre's nodes and weights. No season is in time with the outer two.
_RULE = ((0.5 - 0.15**0.5, 5 / 18), (0.5, 8 / 18), (0.5 + 0.15**0.5, 5 / 18))


def time_to_zero(form: ItoForm, is_euler: bool) -> list[Node]:
    """Gives, for each species to which zero is final, the time in which its noise moves it by its own size.

    It is 0 for other states, and for additive noise whose visits to zero the scheme draws exactly.
    """
    g, times = form.equations.graph, []
    for y, terms in zip(form.equations.states, form.states, strict=True):
        if not terms.can_reach_zero or (terms.may_act_at_zero and not is_euler):
            times.append(g.const(0))
            continue
        variance = g.fold("+", (g("*", factor, factor) for factor in terms.factors.values()))
        is_fed = g("<", 0, *g.rewrite([terms.drift], {y: g.const(0)}))
        times.append(g("where", is_fed, 0, g("/", g("*", y, y), variance)))
    return [] if all(time.op == "const" for time in times) else times


def variances(form: ItoForm, is_euler: bool) -> list[Node]:
    """Gives the variance that a step adds to each state, by the scheme and then by a better quadrature.

    Only time moves within the step.
    """
    g, t = form.equations.graph, form.equations.time
    end, h = g("input", data="t.next"), g("input", data="t.h")
    if t not in schedule([factor for terms in form.states for factor in terms.factors.values()]):
        return []

    def at(factor: Node, share: float) -> Node:
        return g.rewrite([factor], {t: g("fmuladd", share, g("-", end, t), t)})[0]

    def total(weighted: list[tuple[float, Node]]) -> Node:
        return g("*", h, g.fold("+", [g.const(0), *(g("*", w, g("*", f, f)) for w, f in weighted)]))

    by_scheme, by_rule = [], []
    for factors in (terms.factors.values() for terms in form.states):
        used = (f if is_euler else g("*", 0.5, g("+", f, *g.rewrite([f], {t: end}))) for f in factors)
        by_scheme.append(total([(1.0, factor) for factor in used]))
        by_rule.append(total([(weight, at(factor, share)) for factor in factors for share, weight in _RULE]))
    return by_scheme + by_rule

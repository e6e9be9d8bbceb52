import pytest
import sympy

from lampdsl.model.elaborate.build import build_system
from lampdsl.model.system import symbol
from lampdsl.syntax.source_files import source_from_text

X, Y, a, b, c = map(symbol, "XYabc")
START = "use ecology; param a = 1, b = 1, c = 1; species X = 1; species Y = 1; species Z = 1\n"
TYPE_2, TYPE_3 = a * X * Y / (1 + a * c * X), a * X**2 * Y / (1 + a * c * X**2)


@pytest.mark.parametrize(
    ("call", "rate_of_x", "rate_of_y"),
    [
        ("logistic_growth(X, rate = a, capacity = b)", a * X * (1 - X / b), 0),
        ("allee_growth(X, a, b, c)", a * X * (X / c - 1) * (1 - X / b), 0),
        ("mortality(X, a)", -a * X, 0),
        ("harvest(X, a, b)", -a * b * X, 0),
        ("predation(prey = X, predator = Y, attack = a, efficiency = b)", -a * X * Y, b * a * X * Y),
        ("predation(X, Y, a, b, handling = c)", -TYPE_2, b * TYPE_2),
        ("predation_type3(X, Y, a, b, c)", -TYPE_3, b * TYPE_3),
        ("competition(X, Y, a, b)", -a * X * Y, -b * X * Y),
        ("mutualism(X, Y, a, b, c)", a * X * Y / (1 + a * c * Y), b * X * Y / (1 + b * c * X)),
        ("parasitism(X, Y, a, b, c)", -c * a * X * Y, b * a * X * Y),
        ("maturation(X, Y, a, c)", -a * X, c * a * X),
        ("migration(X, Y, a)", -a * X, a * X),
    ],
)
def test_each_process_has_its_equation_as_flows_of_individuals(call, rate_of_x, rate_of_y):
    system = build_system(source_from_text(START + call))
    x, y, _ = system.states
    assert sympy.cancel(x.rate - rate_of_x) == sympy.cancel(y.rate - rate_of_y) == 0
    assert not (x.direct_span or y.direct_span)
    for flow in system.flows:
        assert all(amount == 1 for _, amount in flow.reactants + flow.products)
        assert all(flow.rate.subs({X: size, Y: 3, a: 2, b: 5, c: 0.5}) > 0 for size in (0.1, 100))


@pytest.mark.parametrize(("food", "percent_male"), [(0, 78), (5, 67), (10, 56), (99, 56)])
def test_the_sex_ratio_follows_the_resource(food, percent_male):
    system = build_system(source_from_text(f"{START}sex: sex_ratio(X, Y, Z, a, {food}, plenty = 10)"))
    share = system.quantities["sex.share"]
    rates = [state.rate.subs({share.symbol: share.value, X: 100, a: 1}) for state in system.states]
    assert rates == [-100, percent_male, 100 - percent_male]

"""Each family makes a random model, and finds its final values without lampdsl."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from random import Random
from typing import Any

import mpmath
import numpy as np
from mpmath import mpf
from scipy.integrate import solve_ivp

from benchmarks.differential.terms import RESPONSES, WINDOWS, exactly, scale


@dataclass(frozen=True)
class Case:
    """A value may err by a share of itself, or of its entry in `sizes` if that is larger."""

    text: str
    until: float
    expected: Mapping[str, Any]
    sizes: Mapping[str, Any]
    engines: tuple[str, ...] = ("scipy", "native")


def _response(random: Random, x: str) -> str:
    return random.choice(RESPONSES).format(x=f"({x})")


def bad_years(random: Random) -> Case | None:
    """A species declines, by up to hundreds of powers of ten, and then grows back to its start."""
    size, until, depth = scale(random, -12, 12), scale(random, -2, 4), scale(random, 0, 3.3)
    start = float(f"{size * scale(random, -3, 0):.3g}")
    trend = random.choice(
        [f"(2 * t / {until} - 1)", f"(-cos(pi * t / {until}))", f"(-1 if t < {until} / 2 else 1)"]
    )
    rate = f"{depth / until:.3g} * {trend} * {size} * {_response(random, f'N / {size}')}"
    return Case(f"species N = {start}\nN' = {rate}", until, {"N": mpf(start)}, {})


def compartments(random: Random) -> Case | None:
    """Linear flows whose rates span up to 18 powers of ten, as flows or as equations."""
    names, spread = "ABCDE"[: random.randint(3, 5)], random.choice([2, 5, 9])
    matrix, flows, terms = mpmath.zeros(len(names)), [], {name: ["0"] for name in names}
    for _ in range(random.randint(len(names), 2 * len(names))):
        (i, j), rate = random.sample(range(len(names)), 2), scale(random, -spread, spread)
        kept = random.choice([1, 1, 1, 0.5])
        matrix[i, i] -= mpf(str(rate))
        matrix[j, i] += kept * mpf(str(rate))
        flows.append(f"flow {names[i]} -> {kept} * {names[j]} @ {rate} * {names[i]}")
        terms[names[i]].append(f"- {rate} * {names[i]}")
        terms[names[j]].append(f"+ {kept} * {rate} * {names[i]}")
    start = [scale(random, -8, 8) if k == 0 or random.random() < 0.3 else 0.0 for k in range(len(names))]
    until, equations = scale(random, -1, spread), [f"{name}' = {' '.join(terms[name])}" for name in names]
    text = "\n".join(
        [
            *(f"species {n} = {x}" for n, x in zip(names, start, strict=True)),
            *random.choice([flows, equations]),
        ]
    )
    paths = [mpmath.expm(matrix * until / 30**k) * mpmath.matrix(start) for k in range(14)]
    sizes = {
        name: max(start[k], 1e-15 * min(filter(None, start)), *(y[k] for y in paths)) / 1e4
        for k, name in enumerate(names)
    }
    return Case(text, until, dict(zip(names, paths[0], strict=True)), sizes)


def windows(random: Random) -> Case | None:
    """A species grows only while a rising state, or time, passes through a narrow window."""
    until, speed, gain = scale(random, -1, 4), scale(random, -6, 6), random.choice([-3, 0.5, 2])
    middle = float(f"{until * speed * random.uniform(0.2, 0.8):.4g}")
    width, shape = float(f"{middle * scale(random, -7, -2):.3g}"), random.choice(WINDOWS)
    x = f"(({random.choice(['D', 'D', f'{speed} * t'])} - {middle}) / {width})"
    text = f"state D = 0\nspecies N = 5\nD' = {speed}\n"
    text += f"N' = {gain} * {speed} / {width} * N * ({shape.format(x=x)})"
    height = exactly(shape.format(x="x"))
    with mpmath.workdps(20):
        area = mpmath.quad(lambda x: height(x=x), [-1000, -20, -4, -2, -1, 0, 1, 2, 4, 20, 1000])
    return Case(text, until, {"N": 5 * mpmath.exp(gain * area)}, {})


def patches(random: Random) -> Case | None:
    """Two states that feed each other decline together and recover, turning or mixing as they go."""
    until, depth, start = scale(random, 0, 3), scale(random, 1, 3.5), scale(random, -20, 9)
    rate, growth = (
        float(f"{scale(random, 0, 1.5) / until:.3g}"),
        f"{depth / until:.3g} * (2 * t / {until} - 1)",
    )
    angle = mpf(str(rate)) * mpf(str(until))
    if random.random() < 0.5:
        text = f"state x = {start}, y = 0\nx' = {growth} * x - {rate} * y\ny' = {growth} * y + {rate} * x"
        return Case(
            text,
            until,
            {"x": start * mpmath.cos(angle), "y": start * mpmath.sin(angle)},
            dict.fromkeys("xy", start / 10),
        )
    text = f"species x = {start}, y = 0\nx' = {growth} * x\ny' = {growth} * y\n"
    text += f"flow x -> y @ {rate} * x\nflow y -> x @ {rate} * y"
    left = mpmath.exp(-2 * angle)
    return Case(text, until, {"x": start * (1 + left) / 2, "y": start * (1 - left) / 2}, {})


def parasitoids(random: Random) -> Case | None:
    """A map of a host and its parasitoid. There is no case if doubles cannot hold it, or if it is chaotic."""
    unit, steps = scale(random, -9, 9), random.randint(5, 60)
    attack = random.choice([r for r in RESPONSES if r.startswith(("(1", "tanh", "(2"))]).format(
        x=f"(P / {unit})"
    )
    growth = f"{scale(random, 0, 0.7)} / (1 + H / {unit * scale(random, 0, 4):.3g})"
    start = {"H": f"{unit * scale(random, -6, 1):.3g}", "P": f"{unit * scale(random, -20, 1):.3g}"}
    text = f"species H = {start['H']}, P = {start['P']}\nlet found = {attack}\n" + random.choice(
        [
            f"next P = H * found\nnext H = {growth} * H * (1 - found)",
            f"step {{ let left = H * (1 - found); P = H - left; H = {growth} * left }}",
        ]
    )
    ends, found, gain = [], exactly(attack), exactly(growth)
    with mpmath.workdps(700):
        for nudge in (1, 1 + mpf("1e-15")):
            host, parasitoid = mpf(start["H"]) * nudge, mpf(start["P"])
            for _ in range(steps):
                share = found(P=parasitoid)
                host, parasitoid = gain(H=host) * host * (1 - share), host * share
                if min(host, parasitoid) < 1e-250:
                    return None
            ends.append((host, parasitoid))
    is_chaotic = any(abs(a / b - 1) > 1e-9 for a, b in zip(*ends, strict=True))
    return None if is_chaotic else Case(text, steps, dict(zip("HP", ends[0], strict=True)), {}, ("native",))


def food_chains(random: Random) -> Case | None:
    """Consumers with any responses, in any units, perhaps with seasons. mpmath gives the per-capita rates."""
    names, pace = "RCP"[: random.randint(2, 3)], scale(random, -4, 4)
    units = {name: scale(random, -10, 10) for name in names}
    season = random.choice(["", f" * (1 + 0.8 * sin({pace} * t))"])
    rates = {"R": f"{pace}{season} * R * (1 - R / {units['R'] * scale(random, 0, 1):.3g})"}
    for prey, eater in pairwise(names):
        response = _response(random, f"{prey} / {units[prey]}")
        intake = f"{pace * scale(random, -0.5, 0.5):.3g} * {response} * {eater}"
        rates[prey] += f" - {units[prey] / units[eater]:.3g} * {intake}"
        rates[eater] = f"{intake} - {pace * scale(random, -1.3, -0.3):.3g} * {eater}"
    start = {
        name: float(f"{units[name] * scale(random, -25 * (random.random() < 0.4), 0):.3g}") for name in names
    }
    until, functions = float(f"{random.uniform(10, 90) / pace:.3g}"), [exactly(rates[name]) for name in names]

    def per_capita(t: float, logs: Any) -> list[float]:
        with mpmath.workdps(45 + int(min(abs(logs).max(), 3000) / 2.3)):
            values = {name: mpmath.exp(min(x, 100)) for name, x in zip(names, logs, strict=True)}
            return [
                float(f(t=mpf(t), **values) / values[name]) for name, f in zip(names, functions, strict=True)
            ]

    ends = [
        solve_ivp(
            per_capita,
            (0, until),
            np.log(list(start.values())),
            "DOP853",
            rtol=3e-14,
            atol=atol,
            max_step=2 / pace,
        ).y[:, -1]
        for atol in (1e-10, 1e-12)
    ]
    if abs(ends[0] - ends[1]).max() > 1e-6 or ends[1].min() < -600:
        return None
    text = "\n".join([*(f"species {n} = {start[n]}" for n in names), *(f"{n}' = {rates[n]}" for n in names)])
    return Case(text, until, dict(zip(names, map(mpmath.exp, ends[1]), strict=True)), {})


def past_values(random: Random) -> Case | None:
    """Growth in proportion to the size at an earlier share of the time, or at the last census."""
    until, start = scale(random, -3, 3), scale(random, -12, 12)
    rate = float(f"{scale(random, -1, 1.3) / until:.3g}")
    if random.random() < 0.5:
        share = mpf(random.randint(1, 9)) / 10
        terms = (
            (mpf(rate) * until) ** k / mpmath.factorial(k) * share ** (k * (k - 1) // 2) for k in range(150)
        )
        then, factor = f"{float(share)} * t", sum(terms)
    else:
        period = float(f"{until / random.uniform(1.5, 30):.4g}")
        count, rest = divmod(until, period)
        then, factor = (
            f"{period} * floor(t / {period})",
            (1 + mpf(rate) * period) ** count * (1 + rate * rest),
        )
    return Case(
        f"species N = {start}\nN' = {rate} * N({then})", until, {"N": start * factor}, {}, ("native",)
    )


FAMILIES: Mapping[str, Callable[[Random], Case | None]] = {
    family.__name__: family
    for family in (bad_years, compartments, windows, patches, parasitoids, food_chains, past_values)
}

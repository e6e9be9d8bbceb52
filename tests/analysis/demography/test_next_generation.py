import math

import numpy as np
import pytest
from pytest import approx

import lampdsl

PARAMS = "param beta = 2, sigma = 0.5, gamma = 0.25, mu = 0.05, p = 0.6\n"
HOSTS = PARAMS + "species S = 0.5, E = 0, I = 0.01, A = 0, R = 0\nS' = mu - mu * S - beta * S * I\n"
SEIR = 2 * 0.5 / (0.55 * 0.3)
EXPOSED, INFECTIOUS = "E' = beta * S * I - (sigma + mu) * E\n", "I' = sigma * E - (gamma + mu) * I\n"
STAGES = PARAMS + "species J = 1, A = 1\n"


@pytest.mark.parametrize(
    ("text", "names", "expected"),
    [
        (HOSTS + EXPOSED + INFECTIOUS, "E I", SEIR),
        (HOSTS + EXPOSED + INFECTIOUS + "R' = gamma * I", "E I R", SEIR),
        (HOSTS + "param k = sigma + mu; E' = beta * S * I - k * E\n" + INFECTIOUS, "E I", SEIR),
        (HOSTS + "E' = beta * S * I - E / p - mu * E; I' = E / p - gamma * I", "E I", 8 / 1.03),
        (HOSTS + "I' = I * (beta * S - gamma - mu)", "I", 2 / 0.3),
        (HOSTS + "I' = beta * (1 - p) * S * I - gamma * I", "I", 3.2),
        (HOSTS + "I' = beta * S * I - (1 - p) * gamma * I", "I", 20),
        (HOSTS + "I' = 3 * gamma * I * (1 - I) - gamma * I - mu * I", "I", 2.5),
        (HOSTS + "I' = beta * gamma * I * (1 - I) - gamma * I", "I", 2),
        (HOSTS + "I' = gamma * I * (beta * S - 1)", "I", 2),
        (HOSTS + "I' = (beta * S * I / (S + I) if S + I > 0 else 0) - gamma * I", "I", 8),
        (
            HOSTS + "E' = beta * S * (I + A / 2) - sigma * E; I' = p * sigma * E - gamma * I\n"
            "A' = (1 - p) * sigma * E - mu * A",
            "E I A",
            2 * 0.6 / 0.25 + 0.4 / 0.05,
        ),
        (
            PARAMS
            + "param R0 = 3, b = R0 * gamma; species S = 99, E = 0, I = 1; let f = b * I / (S + E + I)\n"
            "S' = -f * S; E' = f * S - sigma * E; I' = sigma * E - gamma * I",
            "E I",
            3,
        ),
        (
            PARAMS + "species S = 1, E = 0, I = 1; flow S + I -> E + I @ 2 * S * I; flow E -> I @ 0.5 * E\n"
            "flow E -> @ 0.05 * E; I' -= 0.3 * I",
            "E I",
            SEIR,
        ),
        ("species S = 4, I = 1; flow S + I -> 2 * I @ S * I; flow I -> @ 2 * I", "I", 2),
        (
            "species T = 2, I = 0, V = 1; flow T -> I @ T * V; flow I -> 50 * V @ I; flow V -> @ 4 * V",
            "I V",
            25,
        ),
        (
            PARAMS
            + "species x = 0.1, y = 0; x' = beta * y * (1 - x) - gamma * x; y' = p * x * (1 - y) - mu * y",
            "x y",
            math.sqrt(2 * 0.6 / (0.25 * 0.05)),
        ),
        (STAGES + "J' = beta * A - (sigma + mu) * J - J^2; A' = sigma * J - gamma * A", "J A", 8 / 1.1),
        (STAGES + "J' = mu * A - (sigma + p) * J; A' = sigma * J - gamma * A", "J A", 0.1 / 1.1),
        (STAGES + "J' = 3 * A - J; A' = J - 2 * A", "J A", 1.5),
        (STAGES + "J' = beta * J - mu * J + p * (A - J); A' = -gamma * A + p * (J - A)", "J A", 1.7 / 0.1925),
        (STAGES + "A' = beta * exp(-mu * p) * A(t - p) - mu * A", "A", 40 * math.exp(-0.03)),
        (STAGES + "J' = J * (1 - gamma)", "J", 4),
        (STAGES + "J' = (1 - 0.1) * beta * J - (1 - 0.4) * mu * J", "J", 60),
        (
            PARAMS + "species S = 1, I = 0.01; S' = mu * (1 - p * I) - beta * S * I - mu * S\n"
            "I' = beta * S * I + p * mu * I - (gamma + mu) * I",
            "I",
            2.03 / 0.3,
        ),
        ("use ecology; species N = 1; logistic_growth(N, 3, 10); mortality(N, 2)", "N", 1.5),
    ],
)
def test_closed_forms(numbers, text, names, expected):
    answers = numbers(text, names)
    assert answers.values == approx([expected], rel=1e-12), answers.faults
    assert not answers.doubts


@pytest.mark.parametrize(
    "lines",
    [
        "I' = 0.5 * I - 0.1 * I - mu * I",
        "I' = 10 * mu * I - 2 * mu * I - mu * I",
        "I' = (0.5 - 0.1) * I - mu * I",
        "I' = I * (0.5 - 0.1 - mu)",
        "I' = I * (0.5 - mu) - 0.1 * I",
        "I' = I * (0.5 * (1 - I) - 0.1) - mu * I",
        "I' = I * (0.5 / (1 + I) - 0.1) - mu * I",
        "I' = (0.5 * I - 0.1 * I) / (1 + I) - mu * I",
        "I' = 0.2 * I - (0.1 * I - 0.3 * I) - mu * I",
        "I' += 0.5 * I; I' -= 0.1 * I; I' -= mu * I",
        "let births = 0.5 * I, deaths = 0.1 * I; I' = births - deaths - mu * I",
        "let net = 0.5 * I - 0.1 * I; I' = net - mu * I",
        "def net(x) = 0.5 * x - 0.1 * x\nI' = net(I) - mu * I",
        "I' = (0.5 * I - 0.1 * I if I < 5 else 0) - mu * I",
        "param d = 0.1; I' = I * (beta / 4 - d if I < 5 else 0) - mu * I",
        "I' = 0.3 * I + 0.1 * I(t - 2 * p) + 0.1 * I(t - (3 * p - p)) - 0.15 * I",
        "flow -> I @ 0.3 * I; I' += 0.2 * I - 0.15 * I",
    ],
)
def test_gains_and_losses_count_as_written(numbers, lines):
    answers = numbers(PARAMS + "species I = 0.01\n" + lines, "I")
    assert answers.values == approx([0.5 / 0.15], rel=1e-12), answers.faults


def test_a_changed_let_counts_as_written():
    text = "species I = 1; let net = I; I' = net - I / 20; scenario s { net = 0.5 * I - 0.1 * I }"
    model = lampdsl.loads(text)
    assert model.measure("R0(I)", scenario="s") == approx(0.5 / 0.15)
    assert model.measure("R0(I)", set={"net": "0.6 * I - 0.1 * I"}) == approx(0.6 / 0.15)


@pytest.mark.parametrize(
    "mixing", ["sum(m * (N[j] - N[i]) for j in g)", "sum(m * N[j] for j in g) - 3 * m * N[i]"]
)
def test_what_a_patch_sends_to_itself_is_no_birth(numbers, mixing):
    text = "index g = 1..3; param b[g] = [1, 2, 3], m = 0.3, d = 0.25; species N[g] = 1\n"
    answers = numbers(f"{text}N[i]' = b[i] * N[i] - d * N[i] + {mixing} for i in g", "N[1] N[2] N[3]")
    generations = np.diag([1, 2, 3]) @ np.linalg.inv(1.15 * np.eye(3) - 0.3)
    assert answers.values == approx([abs(np.linalg.eigvals(generations)).max()])


def test_several_groups(numbers):
    text = """
    index g = 1..3
    param c[i, j] = 1 + i + 2 * j^2 for i in g, j in g
    param sigma[g] = [0.2, 0.3, 0.4], gamma[g] = [1, 2, 3], mu = 0.1
    species S[g] = [10, 20, 30], E[g] = 0, I[g] = 0.1
    let force[i] = sum(c[i, j] * I[j] / (S[j] + E[j] + I[j]) for j in g) for i in g
    S[i]' = -force[i] * S[i] for i in g
    E[i]' = force[i] * S[i] - (sigma[i] + mu) * E[i] for i in g
    I[i]' = sigma[i] * E[i] - gamma[i] * I[i] for i in g
    """
    group, deaths = np.arange(1, 4), np.array([0, 0.1, 2])
    contacts, sigma = (1 + group[:, None] + 2 * group**2) * group[:, None] / group, (group + 1) / 10
    expected = [abs(np.linalg.eigvals(contacts * sigma / (sigma + mu) / group)).max() for mu in deaths]
    names = " ".join(f"{state}[{k}]" for state in "EI" for k in group)
    assert numbers(text, names, mu=deaths).values == approx(expected)


def test_a_param_at_0(numbers):
    assert numbers(HOSTS + EXPOSED + INFECTIOUS, "E I", beta=[0, 2, 2], sigma=[1, 0, 0.5]).values == approx(
        [0, 0, SEIR]
    )


def test_a_gain_without_a_matching_loss_is_new_and_flagged(numbers):
    answers = numbers(HOSTS + "E' = beta * S * I - p * E\n" + INFECTIOUS, "E I")
    assert answers.values == approx([math.sqrt(1 / (0.6 * 0.3))]) and answers.doubts[0].code == "W654"


@pytest.mark.parametrize(
    ("text", "names", "expected"),
    [
        (HOSTS + "E' = 2 * S * I - 0.55 * E; I' = 0.5 * E - 0.3 * I", "E I", "unclear whether"),
        (STAGES + "J' = 0.1 * A - 0.5 * J; A' = 0.3 * J - 0.2 * A", "J A", "unclear whether"),
        (HOSTS + "I' = beta * S * I + p * mu * I - mu * I", "I", "unclear whether"),
        (STAGES + "J' = J * (1 - gamma) - mu * J", "J", "unclear whether"),
        (STAGES + "J' = beta * J * (1 - exp(-J)) - mu * J", "J", "makes new individuals"),
        (STAGES + "flow -> J @ (mu - p) * J; flow J -> @ J", "J", "are negative"),
        (HOSTS + EXPOSED + INFECTIOUS, "I", "`R0(E, I)`"),
        (STAGES + "J' = beta * J * (1 - J)", "J", "do not end every life"),
        (STAGES + "flow J -> A @ J; flow A -> 3 * J @ A", "J A", "makes new individuals"),
        (STAGES + "J' = sqrt(J * A) - J; A' = sqrt(J * A) - A", "J A", "not linear"),
        (STAGES + "J' = 2 * J - J(t - 1)", "J", "is delayed"),
        (STAGES + "next J = 2 * J", "J", "for rates"),
        (STAGES + "noise w; J' = beta * J - mu * J + J * w", "J", "without noise"),
    ],
)
def test_what_is_refused(numbers, refusal, text, names, expected):
    assert expected in (found := refusal(numbers, text, names)) and "E652" in found

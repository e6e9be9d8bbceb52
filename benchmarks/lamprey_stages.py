"""The work of the agents row, and the numbers that it should give."""

from pathlib import Path

import numpy as np

SPEC = Path(__file__).parents[1] / "specs" / "esc" / "agents.lamp"
FOUNDERS, FOOD, STEPS = 100_000, 340_000, 30


def expected_counts() -> list[float]:
    """The spec's rules for an infinite population: a Leslie matrix that depends on the numbers."""
    males, females = np.full(7, FOUNDERS / 7), np.zeros(7)
    males[4:] = females[4:] = FOUNDERS / 14
    counts = [float(FOUNDERS)]
    for _ in range(STEPS):
        share = females[4:].sum() / (males + females)[4:].sum()
        load = counts[-1] * (4 * share + 1) / FOOD
        born = females[6] * 12 * (1 - share) * (share + 0.5) * np.clip(2 * (1 - load), 0, 1)
        males, females = np.append(born, 0.95 * males[:6]), np.append(0, 0.9 * females[:6])
        females[4] = males[4] * np.clip(0.65 - 0.7 * load, 0.2, 0.65)
        males[4] -= females[4]
        counts.append((males + females).sum())
    return counts

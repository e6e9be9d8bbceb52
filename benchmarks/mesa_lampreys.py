"""The lampreys of the agents row, in Mesa."""

import gc
from collections.abc import Callable

import mesa

from benchmarks.lamprey_stages import FOOD, FOUNDERS, STEPS


class Lamprey(mesa.Agent):
    def __init__(self, model: "River", stage: int, female: bool) -> None:
        super().__init__(model)
        self.stage, self.female = stage, female

    def step(self, river: "River", random: Callable[[], float]) -> None:
        if self.stage == 7:
            if self.female:
                for _ in range(river.rng.poisson(river.brood)):
                    Lamprey(river, 1, False)
            self.remove()
        elif random() < (0.1 if self.female else 0.05):
            self.remove()
        else:
            self.stage += 1
            if self.stage == 5:
                self.female = random() < river.maturing_female


class River(mesa.Model):
    """What all share is worked out once a step, and nothing is shuffled or collected but the count."""

    def __init__(self, seed: int) -> None:
        super().__init__(rng=seed)
        for _ in range(FOUNDERS):
            stage = self.random.randint(1, 7)
            Lamprey(self, stage, stage >= 5 and self.random.random() < 0.5)
        self.counts = [FOUNDERS]

    def step(self) -> None:
        lampreys = list(self.agents)
        adults = [lamprey.female for lamprey in lampreys if lamprey.stage >= 5]
        share = sum(adults) / len(adults)
        load = len(lampreys) * (4 * share + 1) / FOOD
        self.brood = 12 * (1 - share) * (share + 0.5) * min(max(2 * (1 - load), 0), 1)
        self.maturing_female = min(max(0.65 - 0.7 * load, 0.2), 0.65)
        random = self.random.random
        for lamprey in lampreys:
            lamprey.step(self, random)
        self.counts.append(len(self.agents))


def counts() -> list[int]:
    gc.disable()  # The collector would go through all the living again and again.
    try:
        river = River(seed=1)
        for _ in range(STEPS):
            river.step()
    finally:
        gc.enable()
    return river.counts

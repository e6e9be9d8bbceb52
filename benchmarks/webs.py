"""The text of a large food web, for benchmarks of scale: `python benchmarks/webs.py 2000 > web.lamp`."""

import argparse
import random


def web_text(species: int, links: int = 10, seed: int = 0, processes: bool = False) -> str:
    """Each species grows logistically, eats `links / 2` others, and is eaten by as many.

    Self-limitation outweighs all of a species' links together, so every web settles with all species present.
    With `processes` the same model is written with calls of the ecology library.
    """
    if species <= links:
        raise ValueError(f"{species} species cannot each meet {links} others")
    draw = random.Random(seed)
    offsets = draw.sample(range(1, (species + 1) // 2), links // 2)
    lines = [f"model Web{species}", "use ecology", "param efficiency = 0.3", "param handling = 0.5"]
    terms: list[list[str]] = [[] for _ in range(species)]
    for i in range(species):
        lines.append(f"param r{i} = {draw.uniform(0.8, 1.2):.3f}")
        lines.append(f"species N{i} = {draw.uniform(0.2, 1):.3f}")
        if processes:
            lines.append(f"logistic_growth(N{i}, r{i}, 1)")
        for prey in ((i + offset) % species for offset in offsets):
            attack = f"{draw.uniform(0.1, 0.6) / links:.4f}"
            if processes:
                lines.append(f"predation(N{prey}, N{i}, {attack}, efficiency, handling)")
            eaten = f"{attack} * N{prey} * N{i} / (1 + {attack} * handling * N{prey})"
            terms[prey].append(f" - {eaten}")
            terms[i].append(f" + efficiency * {eaten}")
    if not processes:
        lines += [f"N{i}' = r{i} * N{i} * (1 - N{i}){''.join(terms[i])}" for i in range(species)]
    return "\n".join([*lines, "time 0 to 100", ""])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Prints the .lamp text of a large food web.")
    parser.add_argument("species", type=int)
    parser.add_argument("--links", type=int, default=10, help="how many others each species meets")
    parser.add_argument("--processes", action="store_true", help="write it with the ecology library")
    options = parser.parse_args()
    print(web_text(options.species, options.links, processes=options.processes), end="")

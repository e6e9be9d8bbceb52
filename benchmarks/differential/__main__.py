"""Prints the counts for each family, and every case that is not simply right. Fails if one is wrong."""

import argparse
import sys
from collections import Counter

from benchmarks.differential.families import FAMILIES
from benchmarks.differential.judging import case_of, judge


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.differential")
    parser.add_argument("models", type=int, nargs="?", default=200, help="of each family")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--family", action="append", choices=FAMILIES)
    arguments, total = parser.parse_args(), Counter[str]()
    for family in arguments.family or FAMILIES:
        counts = Counter[str]()
        for seed in range(arguments.first_seed, arguments.first_seed + arguments.models):
            case = case_of(family, seed)
            for engine in case.engines:
                verdict, reason = judge(case, engine)
                counts[verdict] += 1
                if verdict != "right":
                    print(f"  {family} {seed} on {engine}: {verdict} ({reason})", flush=True)
        print(f"{family}: {dict(counts)}", flush=True)
        total += counts
    print(f"all: {dict(total)}")
    return int(total["wrong"] > 0)


sys.exit(main())

"""Runs outside SBML files through lampdsl: `python -m benchmarks.sbml_suite FOLDER...`.

A folder holds cases of the SBML Test Suite, semantic or stochastic, or else .xml models, which are compared
with libRoadRunner. Exits with 1 if any result is wrong.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

import lampdsl

_RUNS = 10_000
_MAX_MISSES = 2


def _column(run: lampdsl.Result, name: str) -> NDArray[np.float64]:
    return run[name if name in run and name != "t" else f"{name}_"]


def _reported(run: lampdsl.Result, file: Path, settings: dict[str, list[str]]) -> list[NDArray[np.float64]]:
    """The case's variables, with each species as an amount or a concentration, as it asks."""
    columns = {name: _column(run, name) for name in settings["variables"]}
    for species in ElementTree.parse(file).iterfind("{*}model/{*}listOfSpecies/{*}species"):
        name, is_amount = species.attrib["id"], species.get("hasOnlySubstanceUnits") == "true"
        if name in columns and name in settings["concentration" if is_amount else "amount"]:
            size = _column(run, species.attrib["compartment"])
            columns[name] = columns[name] / size if is_amount else columns[name] * size
    return list(columns.values())


def _case_fault(file: Path, seed: int = 1) -> str | None:
    lines = (
        line.partition(":") for line in next(file.parent.glob("*-settings.txt")).read_text().splitlines()
    )
    settings = {key: value.replace(",", " ").split() for key, _, value in lines}
    table = next(file.parent.glob("*-results.csv"))
    expected = np.genfromtxt(table, delimiter=",", skip_header=1, ndmin=2).T[1:]
    until, points = (
        float(settings["start"][0]) + float(settings["duration"][0]),
        int(settings["steps"][0]) + 1,
    )
    model = lampdsl.load(file)
    if "meanRange" not in settings:
        found = _reported(model.simulate(until=until, points=points, rtol=1e-10, atol=1e-16), file, settings)
        rtol, atol = float(settings["relative"][0]), float(settings["absolute"][0])
        return None if np.allclose(found, expected, rtol, atol, equal_nan=True) else "values differ"
    moments = dict(zip(table.read_text().split()[0].split(",")[1:], expected, strict=True))
    runs = model.simulate(until=until, points=points, method="gillespie", runs=_RUNS, seed=seed)
    for name, counts in zip(settings["variables"], _reported(runs, file, settings), strict=True):
        mean, sd = moments[f"{name}-mean"], moments[f"{name}-sd"]
        scores = (counts - mean)[:, sd > 0] / sd[sd > 0]
        tests = {
            "meanRange": np.sqrt(_RUNS) * scores.mean(axis=0),
            # The suite divides by the spread that a normal count's variance has, which is √2.
            "sdRange": np.sqrt(_RUNS) * ((scores**2).mean(axis=0) - 1) / (scores**2).std(axis=0),
        }
        for key, statistic in tests.items():
            if (misses := np.sum(abs(statistic) > float(settings[key][1].rstrip(")")))) > _MAX_MISSES:
                # Neighbouring times miss together, so chance alone fails a few cases in a hundred.
                return _case_fault(file, 2) if seed == 1 else f"{name} misses its {key} at {misses} times"
        if not np.allclose(counts[:, sd == 0], mean[sd == 0]):
            return f"{name} is not at its fixed value"
    return None


def _species(file: Path) -> dict[str, bool]:
    """Tells of each whether it is an amount, and not a concentration."""
    found = ElementTree.parse(file).iterfind(".//{*}listOfSpecies/{*}species")
    return {one.attrib["id"]: one.get("hasOnlySubstanceUnits") == "true" for one in found}


def run_peer(file: Path, rtol: float, columns: Sequence[str] | None = None) -> NDArray[np.float64]:
    """Gives libRoadRunner's 101 rows, up to t = 100."""
    import roadrunner

    peer = roadrunner.RoadRunner(str(file))
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = rtol, rtol / 100
    return peer.simulate(0, 100, 101, columns)


def difference(ours: lampdsl.Result, file: Path) -> float:
    """Gives the largest from libRoadRunner, as a share of each species' largest value."""
    species = _species(file)
    theirs = run_peer(
        file, 1e-12, [name if is_amount else f"[{name}]" for name, is_amount in species.items()]
    )
    gaps = np.abs(np.array([_column(ours, name) for name in species]).T - theirs)
    return float(np.max(gaps / np.maximum(np.abs(theirs).max(axis=0), 1e-300)))


def _verdict(file: Path, is_case: bool) -> str:
    try:
        if is_case:
            fault = _case_fault(file)
        else:
            ours = lampdsl.load(file).simulate(until=100, points=101, rtol=1e-10, atol=1e-16)
            print(f"{file.name}: {(gap := difference(ours, file)):.1e}")
            fault = None if gap <= 1e-6 else "differs from libRoadRunner"
    except lampdsl.ModelError as error:
        return f"refused: {error.diagnostics[0].message}"
    except lampdsl.RunError as error:
        fault = error.diagnostics[0].message
    if fault:
        print(f"{file.name}: {fault}", flush=True)
    return "wrong" if fault else "pass"


def main(folders: list[str]) -> int:
    warnings.simplefilter("ignore", lampdsl.LampWarning)
    is_wrong = False
    for folder in map(Path, folders):
        # Of each case, the latest level and version.
        cases = {file.parent: file for file in sorted(folder.glob("*/[0-9]*-sbml-l[23]v?.xml"))}
        tally = Counter(
            _verdict(file, bool(cases)) for file in cases.values() or sorted(folder.glob("*.xml"))
        )
        print(
            f"{folder}: {tally.total()} models",
            *(f"{n:6} {kind}" for kind, n in tally.most_common()),
            sep="\n",
        )
        is_wrong |= "wrong" in tally or not tally
    return int(is_wrong)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]) if sys.argv[1:] else __doc__)

"""Prints each result as it comes, and all of them as Markdown tables."""

import math
from collections.abc import Iterable, Sequence

from benchmarks.measuring import Figure, Measurement, Race, Target

_UNITS = (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9))
_INACCURATE = "misses the accuracy"


def show(result: Race | Figure) -> None:
    if isinstance(result, Figure):
        what, value, must, goal = _figure_cells(result)
        print(f"  {what}: {value}{_targets(must, goal)}", flush=True)
        return
    print(f"  {result.work}")
    for each in result.measurements:
        if not each.is_installed:
            print(f"    {each.solver:<24}left out: {each.settings}")
            continue
        settings = each.settings + f"; {_INACCURATE}" * (not each.accurate)
        print(f"    {each.solver:<24}{_duration(each.seconds):>10}  error {each.error:<9.2g}{settings}")
    _, _, fastest, ratio, must, goal, _ = _race_cells(result)
    print(f"    Ratio {ratio} to {fastest}{_targets(must, goal)}" if result.peers else "", flush=True)


def markdown(results: Sequence[tuple[str, Race | Figure]]) -> str:
    """Each result comes with the name of its row."""
    races = [[f"`{row}`", *_race_cells(each)] for row, each in results if isinstance(each, Race)]
    figures = [[f"`{row}`", *_figure_cells(each)] for row, each in results if isinstance(each, Figure)]
    tables = (
        _table(("Row", "Work", "lampdsl", "Fastest peer", "Ratio", "Target", "Goal", "Other peers"), races),
        _table(("Row", "Work", "Figure", "Target", "Goal"), figures),
    )
    return "\n\n".join(filter(None, tables))


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def line(cells: Iterable[str]) -> str:
        return "|" + "".join(f" {cell} |" if cell else " |" for cell in cells)

    return "\n".join([line(header), "|---" * len(header) + "|", *map(line, rows)]) if rows else ""


def _race_cells(race: Race) -> list[str]:
    ours, peers = race.measurements[0], race.peers
    others = [*peers[1:], *(each for each in race.measurements[1:] if not each.accurate)]
    return [
        race.work,
        _duration(ours.seconds) if ours.accurate else _INACCURATE,
        _peer(peers[0]) if peers else "",
        _number(race.ratio()),
        _ratio_target(race, race.must),
        _ratio_target(race, race.goal),
        "; ".join(map(_peer, others)),
    ]


def _peer(peer: Measurement) -> str:
    if peer.accurate:
        return f"{peer.solver} {_duration(peer.seconds)}"
    reason = "not installed" if not peer.is_installed else _INACCURATE
    return f"{peer.solver}: {peer.settings if peer.is_installed and math.isnan(peer.error) else reason}"


def _ratio_target(race: Race, target: Target | None) -> str:
    if target is None:
        return ""
    ratio = race.ratio(target.peer)
    verdict = "not measured" if math.isnan(ratio) else _verdict(ratio >= target.ratio)
    if not target.peer:
        return f"{target.ratio:g}, {verdict}"
    return f"{target.ratio:g} × {target.peer}, {verdict}" + f" ({_number(ratio)})" * (not math.isnan(ratio))


def _figure_cells(figure: Figure) -> list[str]:
    def target(limit: float | None) -> str:
        if limit is None:
            return ""
        is_met = figure.value >= limit if figure.more_is_better else figure.value <= limit
        return f"{limit:g} {figure.unit}, {_verdict(is_met and figure.accurate)}"

    value = f"{_number(figure.value)} {figure.unit}".strip() + f", and {_INACCURATE}" * (not figure.accurate)
    return [figure.what, value, target(figure.must), target(figure.goal)]


def _targets(must: str, goal: str) -> str:
    return f"; target {must}" * bool(must) + f"; goal {goal}" * bool(goal)


def _verdict(is_met: bool) -> str:
    return "met" if is_met else "missed"


def _duration(seconds: float) -> str:
    unit, size = next((each for each in _UNITS if seconds >= each[1]), _UNITS[-1])
    return "" if math.isnan(seconds) else f"{_number(seconds / size)} {unit}"


def _number(value: float) -> str:
    """Gives two digits, and all those before the point."""
    if not math.isfinite(value):
        return ""
    return f"{value:,.0f}" if value >= 9.95 else f"{value:#.2g}"

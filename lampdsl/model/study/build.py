"""Reads the claims and figures of a model's own file. Those of its bases are not inherited."""

from dataclasses import replace

from lampdsl.errors import ModelError
from lampdsl.model.elaborate.expansion import Expansion
from lampdsl.model.study.checks import Rules
from lampdsl.model.study.claims import check_claim, read_claim
from lampdsl.model.study.declarations import Claim, Figure
from lampdsl.model.study.expressions import Reader
from lampdsl.model.study.figures import read_figure, settled
from lampdsl.model.system import System
from lampdsl.syntax import tree


class Study:
    """Reading notes its faults in the expansion, beside the model's own."""

    def __init__(self, expansion: Expansion) -> None:
        self._faults, self._reader = expansion.faults, Reader(expansion)
        self._claims: list[Claim] = []
        self._figures: dict[str, Figure] = {}
        scope = expansion.scope
        for statement in expansion.main.statements:
            with expansion.faults.noting():
                if isinstance(statement, tree.Claim):
                    self._claims.append(read_claim(self._reader, statement, scope))
                elif isinstance(statement, tree.Figure):
                    if earlier := self._figures.get(statement.doc):
                        also = (("the first is here", earlier.span),)
                        raise scope.fault("E202", "two figures have this text", statement.span, None, also)
                    self._figures[statement.doc] = read_figure(self._reader, statement, scope)

    @property
    def mentioned(self) -> set[str]:
        """A param that only a claim uses has its use."""
        values = [claim.condition.value for claim in self._claims]
        for figure in self._figures.values():
            values += [measure.value for panel in figure.panels for measure in panel]
            values += [end for axis in figure.axes for end in (axis.low, axis.high)]
        return {item.name.partition("[")[0] for value in values for item in value.free_symbols}

    def added_to(self, system: System) -> System:
        """Raises ModelError."""
        rules, figures = Rules(system, self._reader.placeholders.places), []
        found = [fault for claim in self._claims for fault in check_claim(rules, claim)]
        for figure in self._figures.values():
            try:
                figures.append(settled(rules, figure))
            except ModelError as error:
                found += error.diagnostics
        for fault in found:
            if not fault.is_warning:
                self._faults.add(fault)
        self._faults.raise_any()
        warnings = (*system.warnings, *found)
        return replace(system, claims=tuple(self._claims), figures=tuple(figures), warnings=warnings)

"""Distributed delays that no chain of states gives exactly, as sums over plain delays."""

from lampdsl.model.transforms.quadrature.panels import with_quadrature

__all__ = ["with_quadrature"]

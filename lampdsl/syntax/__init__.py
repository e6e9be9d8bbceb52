"""Turns text into a tree with source spans."""

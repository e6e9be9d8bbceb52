"""Compiles, caches and loads code, and runs it on threads. It knows no numerical method."""

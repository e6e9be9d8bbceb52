"""Turns any model into the plain equations that the analyses study, with a note on what that leaves out."""

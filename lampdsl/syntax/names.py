"""The one spelling of each name."""

import unicodedata


def normal_name(name: str) -> str:
    """Gives the name in NFC, with the micro sign read as μ. `N[1, huron]` is `N[1,huron]`."""
    if "[" in name:
        name = "".join(name.split())
    return name if name.isascii() else unicodedata.normalize("NFC", name).replace("\u00b5", "\u03bc")


def pinned_name(name: str) -> str:
    """Gives the private param that holds a freed let's value.

    No model can declare it, as `in` is reserved.
    """
    return f"{name}.in"


def derivative_name(name: str, by: str) -> str:
    """Gives the derivative of a quantity by a param or an initial value, in the sensitivity equations."""
    return f"d({name})/d({by})"

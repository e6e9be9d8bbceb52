"""With the method `auto`, a member starts on an explicit method, and again on the next if need be."""

from lampdsl.codegen.abi import Status

FIRST, STIFF_METHOD = "taylor", "rodas5p"
# For each method, in their order: where a member goes that ends with a status.
NEXT: dict[str, dict[int, str]] = {
    # A series does not exist where a rate is not smooth, as a root is not at zero.
    FIRST: {Status.STALLED: "dop853", Status.STIFF: STIFF_METHOD, Status.SLOW: STIFF_METHOD},
    "dop853": dict.fromkeys((Status.STALLED, Status.STIFF, Status.SLOW), STIFF_METHOD),
    STIFF_METHOD: {},
}


def may_give_up(asked: str, method: str) -> bool:
    """Tells whether a stiff member is to end as such."""
    return asked == "auto" and method != STIFF_METHOD


def statuses_for(method: str) -> list[int]:
    """Gives the statuses with which a member comes to it from the method before."""
    before = list(NEXT)[list(NEXT).index(method) - 1]
    return [status for status, following in NEXT[before].items() if following == method]

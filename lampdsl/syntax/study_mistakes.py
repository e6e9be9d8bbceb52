"""Slips in claims and figures."""

from lampdsl.errors import Diagnostic
from lampdsl.syntax.parse_failure import Stop

FORMS = {
    "claim": 'claim "what it says": final(N) > 100',
    "disputed": 'disputed "what the source says": final(N) > 100',
    "figure": 'figure "what it shows": N, R against t in 0..50 under base, abundant',
}
_NEAR = "write `a ~ b within 0.01`, or `a ~ b within 2%`"


def in_a_study(stop: Stop) -> Diagnostic | None:
    word, token = stop.keyword, stop.at()
    if word not in FORMS or token.kind == "UNCLOSED":
        return None
    if stop.tokens[0].text != word:
        message = f"`{stop.tokens[0].text}` does not go with `{word}`"
        return Diagnostic("E110", message, stop.tokens[0].span, "claims and figures are not inherited")
    if stop.position <= 2:
        lack = "its text, in double quotes" if stop.position == 1 else "`:` after its text"
        return Diagnostic("E110", f"`{word}` needs {lack}", token.span, f"write `{FORMS[word]}`")
    if word == "figure":
        if token.text in ("vs", "versus", "over", "by"):
            return Diagnostic("E110", f"`{token.text}` is not expected here", token.span, "write `against`")
        return None
    if "within" in stop.expected and token.kind in ("", "and", "or", ")"):
        return Diagnostic("E740", "`~` needs a tolerance", token.span, _NEAR)
    if token.text in ("within", "~", "≈", "±"):
        return Diagnostic("E740", f"`{token.text}` is not expected here", token.span, _NEAR)
    if token.kind == "=" and "==" in stop.expected:
        return Diagnostic("E118", "`=` does not compare", token.span, _NEAR)
    return None

"""Why an event, a step, a line of a block or the like does not parse."""

from lampdsl.errors import Diagnostic, did_you_mean
from lampdsl.syntax.parse_failure import Stop
from lampdsl.syntax.splitting import KEYWORDS

FORMS = {
    "at": "at 50, 80 { N *= 0.5 }",
    "every": "every 4 from 2 { N *= 0.5 }",
    "when": "when N < 10 { N += 100 }",
    "step": "step { N += r * N }` or `step name before other { ... }",
    "next": "next N = r * N",
    "history": "history N = 10 * exp(t)",
    "noise": "noise xi` or `noise xi stratonovich`, and scale it in the rate: `N' += sigma * N * xi",
    "input": 'input T = table("file.csv", "year", "temp")',
    "agents": "agents Fish = 500 { trait age = 1; step { age += 1 } }",
}
_ASSIGNING = ("=", "+=", "-=", "*=", "/=")


def outside_a_block(stop: Stop) -> Diagnostic | None:
    first, kinds = stop.tokens[0], [token.kind for token in stop.tokens]
    if stop.start != "statement" or stop.position > 1:
        return None
    if first.kind == "if" and "BLOCK" in kinds:
        hint = "write `when condition { ... }` for an event, or put it in `step { ... }`"
    elif first.text in ("stop", "spawn", "die", "trait") and stop.at().kind not in _ASSIGNING:
        hint = "write `when N < 1 { stop }`" if first.text == "stop" else f"write `{FORMS['agents']}`"
    elif stop.at().kind in ("*=", "/="):
        hint = "put it in an event, as in `at 50 { N *= 0.5 }`, or in `step { ... }`"
    else:
        return None
    return Diagnostic(
        "E110", "this can only stand in a block", first.span.through(stop.tokens[-1].span), hint
    )


def in_a_block(stop: Stop) -> Diagnostic | None:
    first, token = stop.tokens[0], stop.at()
    if stop.start == "agent_part" and first.text not in ("trait", "step"):
        message = "`agents` holds only traits and steps"
        return Diagnostic(
            "E110", message, first.span, did_you_mean(first.text, ["trait"]) or f"write `{FORMS['agents']}`"
        )
    if stop.start != "action":
        return None
    if stop.position == 1 and first.text in KEYWORDS and token.kind not in ("'", "==", "("):
        hints = {"next": "leave out `next`", "when": "write `if condition { ... }`"}
        hint = hints.get(first.text, "a block holds assignments, `let`, `if`, `for` and `stop`")
        return Diagnostic("E110", f"`{first.text}` cannot stand in a block", first.span, hint)
    if token.text in ("elif", "elseif", "elsif"):
        return Diagnostic("E110", f"there is no `{token.text}`", token.span, "write `else if`")
    if first.kind == "if" and token.kind in ("", ":", "NAME") and "BLOCK" in stop.expected:
        return Diagnostic("E110", "the lines under `if` need braces", token.span, "write `if N < 1 { stop }`")
    if "+=" not in stop.expected:
        return None
    if token.kind == "'":
        hint = "let the rate use a state, and assign that: `state effort = 0`, `at 5 { effort = 1 }`"
        return Diagnostic("E110", "a block cannot change a rate", first.span.through(token.span), hint)
    hint = f"write `{first.text} = ...`, or change it with `+=`, `-=`, `*=` or `/=`"
    return Diagnostic("E110", "this line assigns nothing", token.span if token.kind else first.span, hint)


def trigger(stop: Stop) -> Diagnostic | None:
    token, word = stop.at(), stop.keyword
    if word not in ("at", "every", "when") or "BLOCK" not in stop.expected:
        return None
    if word == "when" and token.kind == "=" and stop.at(1).kind not in ("<", ">"):
        return Diagnostic("E118", "`=` does not compare", token.span, "write `<=` or `>=` for a threshold")
    if token.text in ("to", "until"):
        hint = "guard its lines: `every 1 { if t <= 10 { ... } }`"
        return Diagnostic("E110", "an event has no end", token.span, hint)
    if all(other.kind != "BLOCK" for other in stop.tokens) and token.kind in ("", ":", "NAME"):
        return Diagnostic("E110", "what an event does goes in braces", token.span, f"write `{FORMS[word]}`")
    return None

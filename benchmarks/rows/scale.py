"""Scale: food webs in which each species meets ten others. Whole commands, from an empty cache."""

from collections.abc import Iterator

from benchmarks.measuring import Figure
from benchmarks.processes import fresh_shell
from benchmarks.webs import web_text


def figures() -> Iterator[Figure]:
    with fresh_shell() as shell:
        shell.lampdsl("simulate", shell.write("warm.lamp", web_text(50)), "--engine", "native")
        for species, limit in ((200, "10 s"), (2000, "about 100 s")):
            web = shell.write(f"web{species}.lamp", web_text(species))
            yield Figure(f"compile, {species:,} species", shell.lampdsl("compile", web).seconds, "s", limit)
            yield Figure("  a first simulate, on SciPy", shell.lampdsl("simulate", web).seconds, "s")
            if species == 200:
                for what, target in (("then on the native engine", "30 s"), ("and again", "")):
                    seconds = shell.lampdsl("simulate", web, "--engine", "native").seconds
                    yield Figure(f"  {what}", seconds, "s", target)

"""Scale: food webs in which each species meets ten others. Whole commands, by the wall clock."""

from collections.abc import Iterator

from benchmarks.measuring import Figure, uncached
from benchmarks.processes import fresh_shell
from benchmarks.webs import web_text


def run() -> Iterator[Figure]:
    with fresh_shell() as shell:
        shell.lampdsl("simulate", shell.write("warm.lamp", web_text(50)))
        for species, limit in ((200, 10), (2000, 100)):
            web = shell.write(f"web{species}.lamp", uncached(web_text(species)))
            what = f"{species:,} species that each meet 10 others: `compile`"
            yield Figure(what, shell.lampdsl("compile", web).seconds, "s", limit)
            yield Figure("Their first `simulate`", shell.lampdsl("simulate", web).seconds, "s")
            if species == 200:
                yield Figure("The next", shell.lampdsl("simulate", web).seconds, "s")

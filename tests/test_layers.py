"""No module imports another that needs it in turn, not even for annotations or inside a function."""

from graphlib import TopologicalSorter

import grimp


def test_the_imports_have_no_cycle():
    graph = grimp.build_graph("lampdsl", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    order = list(TopologicalSorter(imports).static_order())
    assert order.index("lampdsl.syntax.tree") < order.index("lampdsl.api")

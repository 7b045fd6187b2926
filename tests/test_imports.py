"""What import-linter's contracts leave open: a module that imports its own package's __init__."""

from graphlib import CycleError, TopologicalSorter

import grimp
import pytest


def order_modules(graph):
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    return list(TopologicalSorter(imports).static_order())


def test_no_module_imports_itself_by_any_way():
    graph = grimp.build_graph("binseg_gpu", cache_dir=None)
    order = order_modules(graph)
    assert order.index("binseg_gpu._losses.l1") < order.index("binseg_gpu._losses")

    graph.add_import(importer="binseg_gpu._losses.l1", imported="binseg_gpu._losses")
    with pytest.raises(CycleError):
        order_modules(graph)

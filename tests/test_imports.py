import graphlib

import grimp


def test_no_module_imports_itself_through_others():
    graph = grimp.build_graph("omuq", "omuq_components", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    # The sorter names a circle if it finds one.
    order = list(graphlib.TopologicalSorter(imports).static_order())
    assert len(order) == len(graph.modules)

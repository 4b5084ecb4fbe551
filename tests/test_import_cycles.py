"""import-linter compares siblings, so it misses a cycle through a package's own `__init__`."""

import graphlib

import pytest


def test_no_module_imports_itself_through_others():
    graph = pytest.importorskip("grimp").build_graph("stdb", "stdb_formats", cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    assert "stdb.relations.base" in imports["stdb.relations.points"]
    graphlib.TopologicalSorter(imports).prepare()  # its CycleError names the modules

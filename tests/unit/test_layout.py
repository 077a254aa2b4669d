"""`make lint` checks the folders' layers. Here: no circle between files, and the paths that releases have used."""

import graphlib
import importlib

import grimp
import pytest

import fitd
from fitd.moved import MOVED


def test_no_files_import_each_other_in_a_circle():
    graph = grimp.build_graph("fitd", "fitd_service", "fitd_workers", "fitd_cli", cache_dir=None)
    needs = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) == len(needs)


@pytest.mark.parametrize("old", [old for old, new in MOVED.items() if new])
def test_a_moved_module_answers_to_its_old_path(old):
    assert importlib.import_module(old) is importlib.import_module(MOVED[old])


def test_old_paths_work_as_attributes():
    assert fitd.codes.Stop.OFFSET == 1 and fitd.options.Options is fitd.Options

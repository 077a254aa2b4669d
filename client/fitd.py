"""`import fitd` for fitd-client, whose modules lie in `fitd_client/` so that it shares no file with the full package.

Python prefers a folder `fitd/` beside this file. One that comes later on the path, as an editable install does,
is preferred here.
"""


def _become_package() -> None:
    import os
    import sys
    from importlib.machinery import PathFinder

    found = (PathFinder.find_spec("fitd", [entry]) for entry in sys.path)
    # A folder of leftover bytecode has no origin, and this file has no submodules.
    full = next((spec for spec in found if spec and spec.origin and spec.submodule_search_locations), None)
    home = full or PathFinder.find_spec("fitd_client", [os.path.dirname(__file__)])

    # This module is kept, not replaced, so that another thread's import waits until it is whole.
    module = sys.modules[__name__]
    spec = module.__spec__
    spec.origin = module.__file__ = home.origin
    spec.loader = module.__loader__ = type(home.loader)(__name__, home.origin)
    spec.submodule_search_locations = module.__path__ = home.submodule_search_locations
    module.__package__ = __name__
    del module._become_package
    spec.loader.exec_module(module)


_become_package()

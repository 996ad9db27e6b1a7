"""What becomes of the tests that need lifelines or the Framingham data when these are absent."""

import os
from importlib.util import find_spec

import pytest

import nccmethods as ncc


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    skip_without_lifelines(items)
    skip_without_framingham(items)


def skip_without_lifelines(items):
    """Skip the notebooks' cells that are tagged so, as `reproduce` does."""
    for item in [] if find_spec("lifelines") else items:
        if hasattr(item, "cell") and "lifelines" in item.cell.metadata.get("tags", ()):
            item.add_marker(pytest.mark.skip(reason="lifelines is not installed"))


def skip_without_framingham(items):
    """Skip them with the message that says how to supply the file. In CI, let them fail."""
    notebooks = {item.path for item in items if item.path.suffix == ".ipynb"}
    loading = {path for path in notebooks if b"load_framingham(" in path.read_bytes()}
    needy = [i for i in items if i.path in loading or i.get_closest_marker("framingham")]
    if needy and not os.environ.get("CI"):
        try:
            ncc.load_framingham()
        except ncc.InputError as error:
            for item in needy:
                item.add_marker(pytest.mark.skip(reason=str(error)))

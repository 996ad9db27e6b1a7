"""What becomes of the tests that need the Framingham data when these cannot be downloaded."""

import os

import pytest

import nccmethods as ncc


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(items):
    """Skip them with the message that says how to supply the file. In CI, let them fail."""
    needy = [
        item
        for item in items
        if item.get_closest_marker("framingham") or item.path.name == "07_framingham.ipynb"
    ]
    if needy and not os.environ.get("CI"):
        try:
            ncc.load_framingham()
        except ncc.InputError as error:
            for item in needy:
                item.add_marker(pytest.mark.skip(reason=str(error)))

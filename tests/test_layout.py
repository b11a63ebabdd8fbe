"""The layout of the tests themselves."""

import ast

import pytest

from tests.support.needs import ROOT

FILES = sorted((ROOT / "tests").rglob("*.py"))
TEST_MODULES = {path.stem for path in FILES if path.stem.startswith(("test_", "conftest"))}


def imported_tests(source):
    """The test modules and conftest files that this source imports."""
    names = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module or ''}.{alias.name}" for alias in node.names]
    return [part for name in names for part in name.split(".") if part in TEST_MODULES]


@pytest.mark.parametrize(
    "source",
    [
        "import tests.sim.test_model",
        "from tests.sim import test_model",
        "from . import test_model",
        "def late():\n    from tests.sim.test_model import BARE",
    ],
)
def test_each_form_of_import_is_seen(source):
    assert imported_tests(source) == ["test_model"]


def test_no_test_imports_another():
    found = {
        str(path.relative_to(ROOT)): names
        for path in FILES
        if (names := imported_tests(path.read_bytes()))
    }
    assert found == {}, "move what they share to tests/support"

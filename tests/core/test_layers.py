import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
MAY_IMPORT = {
    "models": {"models", "formulations", "data"},
    "solvers": {"solvers", "formulations"},
    "formulations": {"formulations", "data"},
    "data": {"data"},
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", MAY_IMPORT)
def test_imports_point_down(folder):
    files = list((ROOT / folder).rglob("*.py"))
    assert files
    for path in files:
        for name in imports(path):
            package, layer, *_ = [*name.split("."), None]
            assert package not in MAY_IMPORT, f"{path} imports a bare {package}"
            assert package != "setpoint" or layer in MAY_IMPORT[folder], f"{path} imports {name}"

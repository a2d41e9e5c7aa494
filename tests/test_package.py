"""The public names, their examples, and the direction of imports."""

import ast
import doctest

import pytest

import copulareg
from tests.support import ROOT

LAYERS = [
    {"_common"},
    {"_likelihood", "_kernels", "_splines", "_report", "_progress"},
    {"families"},
    {"_formulas", "_solvers", "datasets"},
    {"_estimators"},
    {"_hypothesis"},
    {"_comparison"},
    {"plotting"},
]
PUBLIC = {
    name: getattr(module, name)
    for module in (copulareg, copulareg.families, copulareg.datasets, copulareg.plotting)
    for name in module.__all__
    if callable(getattr(module, name))
}
WITHOUT_EXAMPLES = {"CopulaWarning", "Diagnostics", "GLRTResult", "Selection", "Summary"}


def test_imports_run_one_way():
    height = {name: k for k, layer in enumerate(LAYERS) for name in layer}
    for path in (ROOT / "copulareg").rglob("*.py"):
        part = path.relative_to(ROOT / "copulareg").parts[0].removesuffix(".py")
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        for module in [node.module for node in nodes if isinstance(node, ast.ImportFrom)]:
            package, _, rest = module.partition(".")
            other = rest.split(".")[0]
            assert package != "formulaic" or part == "_formulas", path
            if package == "copulareg" and part not in ("__init__", other):
                assert height[other] < height[part], (path, module)
                assert (part, other) != ("_solvers", "families"), path


@pytest.mark.parametrize("name", sorted(set(PUBLIC) - WITHOUT_EXAMPLES))
def test_docstring_examples(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    result = doctest.DocTestRunner().run(example)
    assert result.attempted and not result.failed

"""The public names, their examples, and the rules that keep the layers apart."""

import ast
import doctest
import graphlib
import inspect
import pickle
import re

import pytest

import copulareg
from tests.support import ROOT

LAYERS = [
    {"_arrays", "_messages", "_pickling"},
    {"_repeats", "_matrices", "_responses"},
    {"_findings"},
    {"_arguments", "_likelihood", "_reporting", "_progress"},
    {"families", "_tables"},
    {"_design", "datasets"},
    {"_formula", "_inference"},
    {"_data"},
    {"_checks"},
    {"_curves"},
    {"_margins"},
    {"_fits"},
    {"_storage"},
    {"_estimators"},
    {"_hypothesis"},
    {"_selection", "_prediction"},
    {"_vines", "_screening", "plotting"},
    {"_analysis"},
]
PUBLIC = {
    name: getattr(module, name)
    for module in (copulareg, copulareg.families, copulareg.datasets, copulareg.plotting)
    for name in module.__all__
    if callable(getattr(module, name))
}
OWN = ("self", "cls", "super()")
WITHOUT_EXAMPLES = {
    "Analysis",
    "CopulaWarning",
    "Diagnostics",
    "GLRTResult",
    "PairwiseAnalysis",
    "Selection",
    "Summary",
}


def modules():
    """Yield each source file with its layer and its syntax nodes."""
    for path in (ROOT / "copulareg").rglob("*.py"):
        part = path.relative_to(ROOT / "copulareg").parts[0].removesuffix(".py")
        yield path, part, list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def private_uses(nodes):
    """List the private names that are taken from anything but the object itself."""
    for node in nodes:
        if isinstance(node, ast.Attribute):
            pairs = [(node.value, node.attr)]
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("attr"):
            pairs = [(node.args[0], str(getattr(name, "value", ""))) for name in node.args[1:2]]
        elif isinstance(node, ast.ImportFrom):
            pairs = [(node, alias.name) for alias in node.names]
        else:
            continue
        for owner, name in pairs:
            # A named tuple's own methods are public.
            if (
                re.fullmatch(r"_(?!_.*__$|replace$|asdict$).*", name)
                and ast.unparse(owner) not in OWN
            ):
                yield name


@pytest.mark.parametrize(
    ("code", "found"),
    [
        ("model._training_.rows", ["_training_"]),
        ("self.fit._eta(rows)", ["_eta"]),
        ("getattr(model, '_fit_', None)", ["_fit_"]),
        ("from copulareg._fits.fit import _profile_shape", ["_profile_shape"]),
        ("self._rows, super()._keep(), type(self).__name__, model.family_", []),
    ],
)
def test_the_search_for_private_names(code, found):
    assert list(private_uses(ast.walk(ast.parse(code)))) == found


def test_only_families_and_estimators_know_their_own_private_attributes():
    found = {
        path.name: names
        for path, part, nodes in modules()
        if part not in ("families", "_estimators", "_storage")
        and path.parent.name != "solvers"
        and path.name != "laws.py"  # It reads SciPy's.
        and (names := [*private_uses(nodes)])
    }
    assert found == {}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_names_show_their_source_and_pickle_by_name(name):
    assert re.search(rf"(class|def) {name}\b", inspect.getsource(PUBLIC[name]))
    assert pickle.loads(pickle.dumps(PUBLIC[name])) is PUBLIC[name]


def test_imports_run_one_way():
    height = {name: k for k, layer in enumerate(LAYERS) for name in layer}
    for path, part, nodes in modules():
        for module in [node.module for node in nodes if isinstance(node, ast.ImportFrom)]:
            package, _, rest = module.partition(".")
            other = rest.split(".")[0]
            assert package != "formulaic" or part == "_formula", path
            if package == "copulareg" and part not in ("__init__", other):
                assert height[other] < height[part], (path, module)


@pytest.mark.parametrize("name", sorted(set(PUBLIC) - WITHOUT_EXAMPLES))
def test_docstring_examples(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    result = doctest.DocTestRunner().run(example)
    assert result.attempted and not result.failed


def test_no_module_imports_itself_through_others():
    graph = {}
    for path, _, nodes in modules():
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        graph[name] = {node.module for node in nodes if isinstance(node, ast.ImportFrom)} - {name}
    assert set(graph) <= set(graphlib.TopologicalSorter(graph).static_order())

"""Making, loading and finding models."""

import math

import numpy as np
import pytest

from fitd.errors import InvalidRequest, UnknownModel
from fitd.formulas.interpret import evaluate
from fitd.formulas.parser import parse
from fitd.models import registry
from fitd.models.builtin import BUILTINS
from fitd.models.registry import Registry, formula_model, model, parameter_order, python_model

DECAY = "import fitd\n@fitd.model('my_decay')\ndef decay(x, a, k=2): return a * x\n"


@pytest.fixture(autouse=True)
def default(monkeypatch):
    monkeypatch.setattr(registry, "DEFAULT_REGISTRY", Registry())
    return registry.DEFAULT_REGISTRY


def test_parameter_order():
    assert parameter_order(["b10", "b2", "b1"]) == ("b1", "b2", "b10")
    assert parameter_order(["b2", "a1"]) == ("b2", "a1")
    assert parameter_order(["b2", "b"]) == ("b2", "b")


def test_formula_model():
    made = formula_model("decay", "a*exp(-t/tau)", defaults={"tau": 2}, bounds={"tau": (0, None)})
    assert (made.kind, made.variables, made.parameters) == ("formula", ("t",), ("a", "tau"))
    assert (made.defaults, made.bounds) == ({"tau": 2.0}, {"tau": (0, math.inf)})
    assert formula_model("line", "t*x").parameters == ("t",)
    assert len({made, made, formula_model("decay", "a*exp(-t/tau)")}) == 2


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *(("name", name) for name in ("", "a + b")),
        *(("formula", text) for text in ("x^a", "2*x", "erf(1j*a*x)")),
        *(("variables", names) for names in (["u"], ["x", "x"])),
        *(("defaults", values) for values in ({"b": 1}, {"a": math.nan}, {"a": -1})),
        *(("bounds", pairs) for pairs in ({"x": (0, 1)}, {"a": (1, 0)}, {"a": (math.nan, 1)}, {"a": 3})),
    ],
)
def test_a_bad_formula_model_names_the_field(field, value):
    with pytest.raises(InvalidRequest) as caught:
        formula_model(**{"name": "line", "formula": "a*x", "bounds": {"a": (0, 1)}, field: value})
    assert caught.value.field == field


def test_python_model_reads_the_signature():
    def plane(u, v, a, b=1, *, verbose=False):
        """A plane."""

    made = python_model(plane, variables=["u", "v"])
    assert (made.name, made.parameters, made.defaults, made.description) == ("plane", ("a", "b"), {"b": 1}, "A plane.")
    assert python_model(plane).variables == ("u",)
    assert python_model(plane, variables=[]).parameters == ("u", "v", "a", "b")


@pytest.mark.parametrize("function", [lambda x: x, lambda x, *p: x, lambda x, a, *, b: x, 3])
def test_a_signature_without_named_parameters_is_refused(function):
    with pytest.raises(InvalidRequest, match="model: "):
        python_model(function)


def test_the_decorator_registers_and_returns_the_function(default):
    @model
    def line(x, a):
        return a * x

    named = model("other", version=2)(lambda x, a: a)
    assert line(2, 3) == 6 and default.get("line") is line.fitd_model
    assert named.fitd_name == "other" and default.get("other").version == 2


def test_a_file_loads_into_one_registry(tmp_path, default):
    (path := tmp_path / "models.py").write_text(DECAY)
    models = Registry()
    models.load_file(path)
    models.load_file(path)
    assert models.get("my_decay").function(2, 3) == 6
    assert default.find("my_decay") is None
    with pytest.raises(UnknownModel, match="did you mean 'my_decay'"):
        models.get("my_decy")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "there is no file"),
        ("1/0", "raised ZeroDivisionError"),
        ("def f(:", "raised SyntaxError"),
        ("x = 1", "has no models"),
        (DECAY.replace("my_decay", "gavin_1"), "built-in"),
        (DECAY.replace("my_decay", "fitd_decay"), "built-in"),
        (DECAY + DECAY.replace("def decay", "def other"), "defined twice"),
    ],
)
def test_a_bad_file_is_explained(tmp_path, source, message):
    if source:
        (tmp_path / "models.py").write_text(source)
    with pytest.raises(InvalidRequest, match=message):
        Registry().load_file(tmp_path / "models.py")


def test_entry_points_give_modules_and_functions(tmp_path, monkeypatch):
    (tmp_path / "lab_models.py").write_text(DECAY + "def line(x, a): return a * x\n")
    (info := tmp_path / "lab-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: lab\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[fitd.models]\nlab_line = lab_models:line\nlater = lab_models\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert {"lab_line", "my_decay"} <= {each.name for each in Registry().load_entry_points()}


def test_stored_models_come_last():
    models = Registry()
    view = models.with_lookup(lambda name: formula_model(name, "a*x"))
    models.add(python_model(lambda x, a: a, "mine"))
    assert [view.get(name).kind for name in ("gavin_1", "mine", "stored")] == ["builtin", "python", "formula"]
    assert models.find("stored") is None
    assert [each.name for each in view.models()] == sorted([*BUILTINS, "mine"])


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("gavin_1", 3 * np.exp(-5 / 2) + 4 * 5 * np.exp(-5 / 7)),
        ("gavin_2", np.polyval([7, 4, 2, 3, 0], 0.05)),
        ("gavin_3", 3 * np.exp(-5 / 2) + 4 * np.sin(5 / 7)),
        ("gavin_2d", np.sqrt(3 * 25 - 2 * 1)),
    ],
)
def test_gavins_examples(name, expected):
    built_in = BUILTINS[name]
    expr, names = parse(built_in.formula)
    assert set(names) == {*built_in.variables, *built_in.parameters}
    values = {"t": 5, "x": 5, "y": 1, "p1": 3, "p2": 2, "p3": 4, "p4": 7}
    assert evaluate([expr], values)[0] == pytest.approx(expected, rel=1e-15)


def test_a_file_that_was_imported_before_is_not_a_second_definition(tmp_path, monkeypatch):
    (tmp_path / "lab_models.py").write_text(DECAY)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("fitd.models.registry.DEFAULT_REGISTRY", registry := Registry())
    __import__("lab_models")
    assert [model.name for model in registry.load_file(tmp_path / "lab_models.py")] == ["my_decay"]

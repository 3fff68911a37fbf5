"""Each public function documents its arguments, its result and its errors, and each public class its attributes."""

import dataclasses
import inspect
import re

import pytest

import pp_storage_opt as pso

PUBLIC = {name: getattr(pso, name) for name in pso.__all__}
CLASSES = {name: value for name, value in PUBLIC.items() if inspect.isclass(value)}
FUNCTIONS = {name: value for name, value in PUBLIC.items() if inspect.isfunction(value)} | {
    f"{name}.{method}": function for name, kind in CLASSES.items()
    for method, function in inspect.getmembers(kind, inspect.isfunction) if not method.startswith("_")
}
REFUSE_NOTHING = {"available_storage_std_types", "drop_profiles"}


def section(documented, heading):
    found = re.search(rf"^{heading}:\n((?:    .*\n?)+)", inspect.getdoc(documented) or "", re.MULTILINE)
    return found[1] if found else ""


def entries(documented, heading):
    """The names that a section explains. One entry may have several."""
    labels = re.findall(r"^    (\S[^:\n]*): \S", section(documented, heading), re.MULTILINE)
    return [name.lstrip("*") for label in labels for name in label.split(", ")]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_function(name):
    function = FUNCTIONS[name]
    signature, errors = inspect.signature(function), entries(function, "Raises")
    assert inspect.getdoc(function).splitlines()[0].endswith(".")
    assert entries(function, "Args") == [parameter for parameter in signature.parameters if parameter != "self"]
    assert bool(section(function, "Returns")) == (signature.return_annotation is not None)
    assert set(errors) <= set(CLASSES)
    assert errors or "." in name or name in REFUSE_NOTHING


@pytest.mark.parametrize("name", [name for name, kind in CLASSES.items() if dataclasses.is_dataclass(kind)])
def test_class(name):
    kind = CLASSES[name]
    documented = {entry for base in kind.__mro__ if base in CLASSES.values() for entry in entries(base, "Attributes")}
    assert documented == {field.name for field in dataclasses.fields(kind)}
    assert all(inspect.getdoc(each) for _, each in inspect.getmembers(kind, lambda each: isinstance(each, property)))

"""The reference, as griffe reads it for mkdocstrings, must say what the signatures say.

griffe gives every name of a shared entry the first name's type and default, and it takes the first
of several choices in braces for the default and drops what follows the braces.
"""

import builtins
import inspect
import pkgutil
import re
import sys
from pathlib import Path

import pytest

griffe = pytest.importorskip("griffe")

ROOT = Path(__file__).parents[1]
LISTED = re.findall(r"^::: (\S+)", (ROOT / "docs/reference.md").read_text("utf-8"), re.MULTILINE)


@pytest.fixture(scope="module")
def package():
    extensions = griffe.load_extensions(str(ROOT / "docs/borrowed.py"))
    return griffe.load(
        "nbsmodels", search_paths=[ROOT], allow_inspection=False, extensions=extensions
    )


def shown_under(package, path):
    """Yield the name and griffe's record of a listed function or class, and of its methods."""
    record = package[path.removeprefix("nbsmodels.")]
    if not record.is_attribute:
        yield path, record
    if record.is_class:
        for name, member in record.all_members.items():
            if member.is_function and not name.startswith("_"):
                yield f"{path}.{name}", member


def faults_of(record, function):
    """Yield each parameter whose rendered entry disagrees with `function`."""
    sections = record.docstring.parse("numpy", warnings=False) if record.docstring else []
    entries = [entry for s in sections if s.kind.value == "parameters" for entry in s.value]
    if not entries:
        return
    actual, text = inspect.signature(function).parameters, record.docstring.value
    described = [entry.name.lstrip("*") for entry in entries]
    for name in (set(actual) - {"self"}) ^ set(described):
        yield f"{name}: in only one of the signature and the docstring"
    for name in re.findall(r"^(\w+) : \{.*\}(?!(?:, optional)?$)", text, re.MULTILINE):
        yield f"{name}: shows only the types in braces"
    for name, entry in zip(described, entries, strict=True):
        if name not in actual or entry.name.startswith("*"):
            continue
        declared = record.parameters[name]
        if value_of(entry.default, record) != actual[name].default:
            yield f"{name}: shows the default {entry.default}, not {declared.default}"
        # A type in words is the author's own. One that griffe took from the signature must be its.
        lent = any(entry.annotation is other.annotation for other in record.parameters)
        if lent and str(entry.annotation) != str(declared.annotation):
            yield f"{name}: shows the type {entry.annotation}, not {declared.annotation}"


def value_of(shown, record):
    """Return what a rendered default stands for in the module that defines the function."""
    if shown is None:
        return inspect.Parameter.empty
    home = record.final_target if record.is_alias else record
    return eval(str(shown), dict(vars(sys.modules.get(home.module.path, builtins))))


def test_the_reference_shows_each_parameter_with_its_own_type_and_default(package):
    shown = [pair for path in LISTED for pair in shown_under(package, path)]
    assert {"nbsmodels.fit", "nbsmodels.NBS.power", "nbsmodels.Results.f_test"} <= set(dict(shown))
    faults = [
        f"{path}, {fault}"
        for path, record in shown
        for fault in faults_of(record, pkgutil.resolve_name(path))
    ]
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize(
    ("entries", "expected"),
    [
        ("kind\nsize : int", []),
        ("kind, size", ["size: shows the default 'b', not 3", "size: shows the type str, not int"]),
        ('kind : {"a", "b"}\nsize', ["kind: shows the default \"a\", not 'b'"]),
        ('kind : {"b", "a"} or None\nsize', ["kind: shows only the types in braces"]),
        ("kind", ["size: in only one of the signature and the docstring"]),
    ],
)
def test_each_kind_of_fault_is_seen(entries, expected):
    docstring = f"Do.\n\nParameters\n----------\n{entries}"
    source = f"def f(kind: str = 'b', size: int = 3):\n    {docstring!r}"
    with griffe.temporary_visited_module(source) as module:
        assert list(faults_of(module["f"], lambda kind="b", size=3: None)) == expected

"""Every field of a class that a restart carries is either saved or declared transient.

A field is saved if one of the class's `snapshot` methods reads it or `snapshot_fields` names it.
One that is assigned straight from a constructor's argument needs neither: no restore can omit it.
"""

import ast
import importlib
import inspect
import pkgutil
import textwrap

import pytest

import nimd


def classes_with_snapshots():
    names = [module.name for module in pkgutil.walk_packages(nimd.__path__, "nimd.")]
    modules = [importlib.import_module(name) for name in names if name != "nimd.__main__"]
    return [
        kind
        for module in modules
        for kind in vars(module).values()
        if inspect.isclass(kind) and kind.__module__ == module.__name__
        if hasattr(kind, "snapshot") or hasattr(kind, "snapshot_player")
    ]


def own_fields(tree):
    """The names after `self.` in a piece of code."""
    return [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) == "self"
    ]


def from_arguments(constructor):
    arguments = {node.arg for node in ast.walk(constructor.args) if isinstance(node, ast.arg)}
    for statement in constructor.body:
        if isinstance(statement, ast.Assign | ast.AnnAssign) and statement.value:
            value = statement.value
            value = value.values[0] if isinstance(value, ast.BoolOp) else value  # given or default
            while isinstance(value, ast.Attribute):
                value = value.value
            if getattr(value, "id", "self") in arguments - {"self"}:
                yield from (node.attr for node in own_fields(statement))


def unaccounted_fields(kind):
    fields, accounted = set(), set()
    for base in kind.__mro__:
        if not base.__module__.startswith(("nimd.", "tests.")):
            continue
        [tree] = ast.parse(textwrap.dedent(inspect.getsource(base))).body
        saved = vars(base).get("snapshot_fields", ())
        accounted |= {*saved, *vars(base).get("transient", ())}
        fields |= {node.attr for node in own_fields(tree) if isinstance(node.ctx, ast.Store)}
        for method in tree.body:
            if not isinstance(method, ast.FunctionDef):
                continue
            if method.name.startswith("snapshot") or method.name in saved:
                accounted |= {node.attr for node in own_fields(method)}
            elif method.name == "__init__":
                accounted |= {*from_arguments(method)}
    return fields - accounted


@pytest.mark.parametrize("kind", classes_with_snapshots(), ids=lambda kind: kind.__name__)
def test_every_field_is_saved_or_transient(kind):
    assert unaccounted_fields(kind) == set()


class Forgetful:
    transient = ("timer",)

    def __init__(self, clock):
        self.clock = clock
        self.timer = None
        self.kept = 0

    def count(self):
        self.lost = 1

    def snapshot(self):
        return self.kept


def test_a_field_that_is_neither_is_found():
    assert unaccounted_fields(Forgetful) == {"lost"}

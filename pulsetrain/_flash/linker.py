"""Joins the firmware's modules into a few, which saves about a third of the heap that their code takes.

MicroPython keeps a table for every module and a string for every name, all on the heap. So constants are
written out where they are used, and parameters and all that is private share a few short names.
"""

import ast
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import count
from symtable import SymbolTable, symtable
from typing import Any

_COMPAT = "pulsetrain_firmware.support.compat"
_CASTS = ("ptr8", "ptr16", "ptr32")
_BUILT_IN = ("const", "micropython", "bytecode_kernel", "once", "host_only", *_CASTS)  # for which `compat` stands in
_CONSTANT_CALLS = {"bytes": bytes, "const": int, "int": int, "uint": int}

Scope = dict[str, ast.expr]  # what each name is written as


class Linker:
    def __init__(self, sources: dict[str, str], units: dict[str, str]) -> None:
        """`sources` has each module's text, and `units` the module that it becomes a part of, if it does."""
        self.sources = sources
        nodes = [node for text in sources.values() for node in ast.walk(ast.parse(text))]
        self.keywords = {node.arg for node in nodes if isinstance(node, ast.keyword)}
        self.mentions = Counter(re.findall(r"\w+", " ".join(sources.values())))
        # Numbered past every parameter, which would hide a global of its name.
        self._numbers = count(max(len(node.args) for node in nodes if isinstance(node, ast.arguments)))
        self._units = units
        self._exports: dict[str, Scope] = {_COMPAT: {name: ast.Name(name) for name in _BUILT_IN}}
        self._exports[_COMPAT] |= {"TYPE_CHECKING": ast.Constant(False), "MICROPYTHON": ast.Constant(True)}
        self._homes: dict[str, str] = {}  # the unit of each name
        self._bodies: dict[str, list[ast.stmt]] = defaultdict(list)
        for module in units:
            self.exported(module)

    def joined(self) -> dict[str, str]:
        """The text of each unit."""
        return {unit: self._text(unit, body) for unit, body in self._bodies.items()}

    def apart(self, text: str) -> str:
        """A module that is part of no unit, rewritten to import from them. Its own names stay."""
        tree = ast.parse(text)
        own = _bound(tree.body)
        return self._text("", _Rewriter(self, {name: ast.Name(name) for name in own}).visit(tree).body, own)

    def exported(self, module: str) -> Scope:
        if module not in self._exports:
            tree = ast.parse(self.sources[module])
            own: Scope = {}
            for name in _bound(tree.body):
                unique = f"{module.rpartition('.')[2]}_{name}" if name in self._homes else name
                if name.startswith("_") and not name.isupper():
                    unique = f"_{next(self._numbers)}"
                own[name], self._homes[unique] = ast.Name(unique), self._units[module]
            self._exports[module] = own
            body = _Rewriter(self, own).visit(tree).body  # this adds the modules that it imports first
            self._bodies[self._units[module]] += body
        return self._exports[module]

    def _text(self, unit: str, body: list[ast.stmt], own: Iterable[str] = ()) -> str:
        text = ast.unparse(ast.fix_missing_locations(ast.Module(body, [])))
        used = _globals_of(symtable(text, unit, "exec"))
        foreign = sorted(name for name in used.difference(own) if self._homes.get(name, unit) != unit)
        return "".join(f"from {self._homes[name]} import {name}\n" for name in foreign) + text


def _globals_of(table: SymbolTable) -> set[str]:
    names = {symbol.get_name() for symbol in table.get_symbols() if symbol.is_global()}
    return names.union(*map(_globals_of, table.get_children()))


def _bound(body: Iterable[ast.AST]) -> list[str]:
    """The names that a module's or function's own statements define."""
    names = []
    for node in body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.append(node.id)
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            names += _bound(ast.iter_child_nodes(node))
    return list(dict.fromkeys(names))


def value_of(expression: ast.expr) -> object:
    """What an expression of our own source comes to, or None if only a running node knows."""
    try:
        return eval(ast.unparse(expression), {"__builtins__": _CONSTANT_CALLS})
    except (NameError, SyntaxError):
        return None


def _undecorate(function: ast.FunctionDef, decorator: str) -> bool:
    """Take this decorator off, and say whether it was there."""
    before = function.decorator_list
    function.decorator_list = [each for each in before if ast.unparse(each) != decorator]
    return len(before) > len(function.decorator_list)


class _Uncast(ast.NodeTransformer):
    """Outside viper a pointer is the array itself."""

    def visit_Call(self, node: ast.Call) -> Any:
        self.generic_visit(node)
        return node.args[0] if ast.unparse(node.func) in _CASTS else node


class _Rewriter(ast.NodeTransformer):
    def __init__(self, linker: Linker, own: Scope) -> None:
        self._linker = linker
        self._own = own
        self._scopes = [dict(own)]
        self._modules: dict[str, Scope] = {}
        self._private: dict[str, str] = {}

    def visit_Module(self, node: ast.Module) -> Any:
        """Imports and constants go first, since a function may use one that stands below it."""
        order = sorted(node.body, key=lambda each: isinstance(each, ast.FunctionDef | ast.ClassDef))
        rewritten = {each: self.visit(each) for each in order}
        return ast.Module([rewritten[each] for each in node.body if rewritten[each]], [])

    def visit_ImportFrom(self, node: ast.ImportFrom) -> Any:
        if node.module not in self._linker.sources:
            return node
        for alias in node.names:
            if (module := f"{node.module}.{alias.name}") in self._linker.sources:
                self._modules[alias.name] = self._linker.exported(module)
            else:
                self._scopes[0][alias.name] = self._linker.exported(node.module)[alias.name]
        return None

    def visit_If(self, node: ast.If) -> Any:
        return None if ast.unparse(node.test) == "TYPE_CHECKING" else self.generic_visit(node)

    def visit_Assign(self, node: ast.Assign) -> Any:
        name = ast.unparse(node.targets[0])
        self.generic_visit(node)
        value = value_of(node.value) if len(self._scopes) == 1 and name.isupper() else None
        if isinstance(value, int):
            self._own[name] = self._scopes[0][name] = ast.Constant(value)
            return None
        if value is not None and self._linker.mentions[name] == 1:
            return None
        if isinstance(value, bytes):
            node.value = ast.Constant(value)
        elif isinstance(node.targets[0], ast.Tuple) and isinstance(node.value, ast.Tuple):
            # `unparse` would bracket the values, and MicroPython then builds a tuple each time.
            node.value = ast.Name(", ".join(map(ast.unparse, node.value.elts)))
        return node

    def visit_Raise(self, node: ast.Raise) -> Any:
        if isinstance(node.exc, ast.Call) and ast.unparse(node.exc.func).endswith("WireError"):
            node.exc.args = []  # a node drops such a message, and has nobody to tell why
        return self.generic_visit(node)

    def visit_ClassDef(self, node: ast.ClassDef) -> Any:
        node.name, self._private = ast.unparse(self._own[node.name]), {}
        for member in node.body:
            if isinstance(member, ast.FunctionDef):
                member.name = self._attribute(member.name)
        self._scopes.append({})
        self.generic_visit(node)
        self._scopes.pop()
        for member in node.body:
            if isinstance(member, ast.FunctionDef) and _undecorate(member, "once"):
                member.body[:0] = ast.parse(f"type(self).{member.name} = None").body  # `del` would keep the code
        return node

    def visit_FunctionDef(self, node: ast.FunctionDef) -> Any:
        if _undecorate(node, "host_only"):
            return None
        if len(self._scopes) == 1:
            node.name = ast.unparse(self._own[node.name])
        if _undecorate(node, "bytecode_kernel"):
            node = _Uncast().visit(node)
        node.args.defaults = [self.visit(value) for value in node.args.defaults]
        inner = [each for each in node.body if isinstance(each, ast.FunctionDef)]
        scope: Scope = {name: ast.Name(f"{name}_") for name in _bound(node.body)}
        scope |= {function.name: ast.Name(function.name) for function in inner}
        for place, argument in enumerate(node.args.args):
            kept = inner or argument.arg == "self" or argument.arg in self._linker.keywords
            name = argument.arg if kept else f"_{place}"
            scope[argument.arg], argument.arg, argument.annotation = ast.Name(name), name, self._kept(argument)
        node.returns = node.returns if ast.unparse(node.returns or node) == "int" else None
        self._scopes.append(scope)
        node.body = self.generic_visit(ast.Module(node.body, [])).body  # type: ignore[attr-defined]
        self._scopes.pop()
        return node

    def visit_AnnAssign(self, node: ast.AnnAssign) -> Any:
        return node.value and self.visit(ast.Assign([node.target], node.value))

    def visit_Attribute(self, node: ast.Attribute) -> Any:
        if isinstance(node.value, ast.Name):
            if node.value.id in self._modules and not any(node.value.id in scope for scope in self._scopes):
                return self._modules[node.value.id][node.attr]
            if node.value.id == "self":
                node.attr = self._attribute(node.attr)
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> Any:
        return next((scope[node.id] for scope in reversed(self._scopes) if node.id in scope), node)

    def _kept(self, argument: ast.arg) -> ast.expr | None:
        """Viper needs these two annotations. Any other would only make the module import a name."""
        return argument.annotation if ast.unparse(argument.annotation or argument) in ("int", "object") else None

    def _attribute(self, name: str) -> str:
        if not name.startswith("_") or name.startswith("__"):
            return name
        return self._private.setdefault(name, f"_{len(self._private)}")

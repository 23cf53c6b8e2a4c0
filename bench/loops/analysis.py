"""Follow the range of each integer through a program, and bound its loops.

A function is analysed anew for each set of argument ranges, which ends because none recurses.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

from pycparser import c_ast as c

from .declared import FUNCTIONS
from .program import INTEGERS, LOOPS, Program, type_name, walk
from .ranges import ANY, ONE, ZERO, Range, Record, Value, binary, join, number, truth

Scope = dict[str, Value]
_STEPS = {"++": "+", "p++": "+", "--": "-", "p--": "-"}


def bounds(program: Program) -> dict[c.Node, float]:
    """The most repeats of each loop that a public function can reach; infinite if unknown."""
    found: dict[c.Node, float] = {}

    @functools.cache
    def call(name: str, arguments: tuple[Value, ...]) -> Value:
        return _Call(program, program.functions[name], call, found).run(arguments)

    enumerate_constants = _Call(program, program.tree.ext[0], call, found)
    for enum in (node for node in walk(program.tree) if isinstance(node, c.EnumeratorList)):
        value: Value = Range(-1, -1)
        for item in enum:
            value = (
                enumerate_constants.value(item.value, {}) if item.value else binary("+", value, ONE)
            )
            program.constants[item.name] = value
    for name, function in program.functions.items():
        if "static" not in function.decl.storage:
            call(name, (ANY,) * len(function.decl.type.args.params))
    return found


class _Change(NamedTuple):
    """An assignment within a loop, as what it adds to its variable."""

    node: c.Node
    step: Range


class _Call:
    """One function, for one set of arguments. Scopes are flat, since no name is shadowed."""

    def __init__(self, program: Program, function: c.Node, call: object, found: dict) -> None:
        self.program, self.function, self.call, self.found = program, function, call, found
        self.results: list[Value] = []
        # Variables of which nothing is followed: reals, arrays, and any that a pointer may change.
        self.opaque: Scope = {}
        self.escaped = {
            _root(node.expr)
            for node in walk(function)
            if isinstance(node, c.UnaryOp) and node.op == "&"
        }

    def run(self, arguments: tuple[Value, ...]) -> Value:
        scope: Scope = {}
        for parameter, value in zip(self.function.decl.type.args.params, arguments, strict=False):
            self.declare(parameter, value, scope)
        self.execute(self.function.body, scope)
        return functools.reduce(join, self.results or [ANY])

    def declare(self, declaration: c.Node, value: Value, scope: Scope) -> None:
        name, ctype = declaration.name, type_name(declaration)
        struct = self.program.struct_of(ctype)
        blank = Record(struct) if struct else ANY
        pointer = isinstance(declaration.type, c.PtrDecl)
        followed = struct or ctype in ("int", "long", *INTEGERS) or pointer
        escapes = name in self.escaped and "const" not in declaration.quals and not pointer
        self.opaque.pop(name, None)
        if escapes or not followed or isinstance(declaration.type, c.ArrayDecl):
            self.opaque[name] = blank
        writable = struct and pointer and "const" not in declaration.quals
        scope[name] = blank if value == ANY or writable else value

    def execute(self, node: c.Node | None, scope: Scope) -> bool:
        """Returns whether control can reach what follows."""
        if isinstance(node, c.Compound | c.DeclList):
            return all(self.execute(child, scope) for child in node)
        if isinstance(node, c.Decl):
            self.declare(node, self.initial(node, node.init, scope), scope)
        elif isinstance(node, c.If):
            return self.branch(node.cond, [node.iftrue, node.iffalse], self.execute, scope) != []
        elif isinstance(node, LOOPS):
            self.loop(node, scope)
        elif isinstance(node, c.Return):
            self.results.append(self.value(node.expr, scope))
        elif isinstance(node, c.Goto | c.Switch):
            raise NotImplementedError(f"{self.function.decl.name} has a goto or a switch")
        else:
            self.value(node, scope)
        return not isinstance(node, c.Return | c.Break | c.Continue)

    def branch(self, condition: c.Node, arms: list, visit: object, scope: Scope) -> list:
        """Visit the arms that can be taken. Returns the results of those that come back."""
        taken, ends = truth(self.value(condition, scope)), []
        for arm, impossible in zip(arms, (ZERO, ONE), strict=True):
            if taken != impossible and (result := visit(arm, inner := dict(scope))):
                ends.append((result, inner))
        for name in scope if ends else ():
            scope[name] = functools.reduce(join, (inner[name] for _, inner in ends))
        return [result for result, _ in ends]

    def initial(self, declaration: c.Node, node: c.Node | None, scope: Scope) -> Value:
        if not isinstance(node, c.InitList):
            return self.value(node, scope)
        values = [self.value(getattr(e, "expr", e) if _named(e) else e, scope) for e in node]
        if not (struct := self.program.struct_of(type_name(declaration))):
            return ANY
        fields = self.program.unit.structs[struct].fields
        names = [
            e.name[0].name if _named(e) else f.name for e, f in zip(node, fields, strict=False)
        ]
        return Record(struct, tuple(zip(names, values, strict=True)))

    def value(self, node: c.Node | None, scope: Scope) -> Value:
        match node:
            case c.Constant() if "int" in node.type:
                return Range(*[int(node.value.rstrip("uUlL"), 0)] * 2)
            case c.ID(name=name):
                return (
                    self.opaque.get(name)
                    or scope.get(name)
                    or self.program.constants.get(name, ANY)
                )
            case c.StructRef() if isinstance(owner := self.value(node.name, scope), Record):
                return self.program.member(owner, node.field.name)
            case c.StructRef():
                return ANY
            case c.ArrayRef():
                self.value(node.subscript, scope)
                return _element(self.value(node.name, scope))
            case c.Assignment() | c.UnaryOp(op="++" | "p++" | "--" | "p--"):
                return self.assign(node, scope)
            case c.UnaryOp():
                return self.unary(node, scope)
            case c.BinaryOp(op="&&" | "||"):
                short = c.Constant("int", str(int(node.op == "||")))
                arms = [node.right, short][:: 1 if node.op == "&&" else -1]
                return functools.reduce(
                    join, map(truth, self.branch(node.left, arms, self.value, scope))
                )
            case c.BinaryOp():
                return binary(node.op, self.value(node.left, scope), self.value(node.right, scope))
            case c.TernaryOp():
                arms = [node.iftrue, node.iffalse]
                return functools.reduce(join, self.branch(node.cond, arms, self.value, scope))
            case c.Cast():
                inner = self.value(node.expr, scope)
                signed = type_name(node.to_type) in ("int", "int32_t", "int64_t")
                return inner if signed else ANY
            case c.CompoundLiteral():
                return self.initial(node.type, node.init, scope)
            case c.FuncCall():
                arguments = tuple(self.value(argument, scope) for argument in node.args or ())
                known = node.name.name in self.program.functions
                return self.call(node.name.name, arguments) if known else ANY
        values = [self.value(child, scope) for child in node or ()]
        return values[-1] if isinstance(node, c.ExprList) else ANY

    def unary(self, node: c.UnaryOp, scope: Scope) -> Value:
        if node.op == "sizeof":
            # Of a scalar, a struct of the state or one of its arrays: tables have their lengths.
            return Range(1, self.program.largest_bytes)
        inner = self.value(node.expr, scope)
        if node.op in "-!":
            return binary("-", *((ZERO, inner) if node.op == "-" else (ONE, truth(inner))))
        return _element(inner) if node.op == "*" or isinstance(inner, Record) else ANY

    def assign(self, node: c.Node, scope: Scope) -> Value:
        target, op = _target(node), _STEPS.get(node.op, node.op[:-1])
        old = self.value(target, scope)
        operand = self.value(node.rvalue, scope) if isinstance(node, c.Assignment) else ONE
        new = binary(op, old, operand) if op else operand
        if isinstance(target, c.ID):
            scope[target.name] = new
        elif (root := _root(target)) and isinstance(record := scope.get(root), Record):
            direct = isinstance(target, c.StructRef) and isinstance(target.name, c.ID)
            members = dict(record.members) | {target.field.name: new} if direct else {}
            scope[root] = Record(record.struct, tuple(members.items()))
        return old if node.op[0] == "p" else new

    def loop(self, node: c.Node, scope: Scope) -> None:
        self.execute(getattr(node, "init", None), scope)
        tests_first = node.cond is not None and not isinstance(node, c.DoWhile)
        if tests_first and truth(self.value(node.cond, dict(scope))) == ZERO:
            return
        start, changes = dict(scope), self.widen(node, scope)
        inside, repeats = dict(scope), math.inf
        for name, limit, sign in self.tests(node.cond, scope) if tests_first else ():
            steps = [
                binary("*", change.step, Range(sign, sign)) for change in changes.get(name, [])
            ]
            if name in self.opaque or not steps or min(step.low for step in steps) < 0:
                continue
            # In these terms the counter rises from `first`, and is at most `limit` in the body.
            first = binary("*", start[name], Range(sign, sign))
            inside[name] = binary("*", Range(first.low, max(limit, first.low)), Range(sign, sign))
            if len(steps) == 1 and _always_runs(changes[name][0].node, node) and steps[0].low >= 1:
                repeats = min(repeats, max(0, (limit - first.low) / steps[0].low + 1))
                last = max(first.high, limit + steps[0].high)
                scope[name] = binary("*", Range(first.low, last), Range(sign, sign))
        if repeats == math.inf and (declared := FUNCTIONS.get(self.function.decl.name)):
            repeats = self.program.evaluate(declared)
        self.found[node] = max(
            self.found.get(node, 0), repeats // 1 if repeats < math.inf else repeats
        )
        after = dict(scope)
        self.execute(node.stmt, inside)
        for part in (getattr(node, "next", None), node.cond):
            self.value(part, after)

    def widen(self, loop: c.Node, scope: Scope) -> dict[str, list[_Change]]:
        """Forget what a loop can change, but that a variable which only rises keeps its floor."""
        parts = filter(None, (loop.cond, loop.stmt, getattr(loop, "next", None)))
        nodes = [
            n for part in parts for n in walk(part) if _target(n) and _root(_target(n)) in scope
        ]
        names = {_root(_target(node)) for node in nodes}
        blind = scope | {
            n: Record(v.struct) if isinstance(v := scope[n], Record) else ANY for n in names
        }
        changes: dict[str, list[_Change]] = {name: [] for name in names}
        for node in nodes:
            op, step = _STEPS.get(node.op, node.op[:-1]), ANY
            if op in ("+", "-") and isinstance(_target(node), c.ID):
                amount = (
                    self.value(node.rvalue, dict(blind)) if isinstance(node, c.Assignment) else ONE
                )
                step = number(binary(op, ZERO, amount))
            changes[_root(_target(node))].append(_Change(node, step))
        for name, found in changes.items():
            rises, falls = all(x.step.low >= 0 for x in found), all(x.step.high <= 0 for x in found)
            drift = Range(0 if rises else -math.inf, 0 if falls else math.inf)
            scope[name] = (
                binary("+", scope[name], drift)
                if scope[name] == number(scope[name])
                else blind[name]
            )
        return changes

    def tests(self, node: c.Node, scope: Scope) -> Iterator[tuple[str, float, int]]:
        """Each (variable, limit, sign) for which the condition implies sign * variable <= limit."""
        if isinstance(node, c.BinaryOp) and node.op == "&&":
            yield from self.tests(node.left, scope)
            yield from self.tests(node.right, scope)
        elif isinstance(node, c.BinaryOp) and node.op in ("<", "<=", ">", ">="):
            left, sign = node.left, 1 if node.op[0] == "<" else -1
            limit = number(binary("*", self.value(node.right, dict(scope)), Range(sign, sign))).high
            limit -= len(node.op) == 1
            if isinstance(left, c.BinaryOp) and sign > 0 and limit < math.inf:
                other = number(self.value(left.right, dict(scope)))
                if left.op == "+":
                    left, limit = left.left, limit - other.low
                elif left.op == "*" and other.low >= 1:
                    left, limit = left.left, max(0, limit // other.low)
            if isinstance(left, c.ID) and left.name in scope:
                yield left.name, limit, sign


def _named(node: c.Node) -> bool:
    return isinstance(node, c.NamedInitializer)


def _element(value: Value) -> Value:
    return (
        value
        if isinstance(value, Record)
        else Range(value.low, value.high)
        if value.pointer
        else ANY
    )


def _target(node: c.Node) -> c.Node | None:
    """What a node assigns to, if it is an assignment."""
    if isinstance(node, c.Assignment):
        return node.lvalue
    return node.expr if isinstance(node, c.UnaryOp) and node.op in _STEPS else None


def _root(node: c.Node) -> str | None:
    """The variable that an lvalue is, or is a member of."""
    while isinstance(node, c.StructRef) and node.type == ".":
        node = node.name
    return node.name if isinstance(node, c.ID) else None


def _always_runs(change: c.Node, loop: c.Node) -> bool:
    """Whether a change happens on every pass of a loop that goes on."""
    step = getattr(loop, "next", None)
    if change is step or (isinstance(step, c.ExprList) and change in step.exprs):
        return True
    skips = any(isinstance(node, c.Continue) for node in walk(loop.stmt))
    return not skips and any(change is statement for statement in loop.stmt)

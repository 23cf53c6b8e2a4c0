"""A parsed expression: its names, its value, and errors that point into its text."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._base.errors import ModelError, unknown
from ..._base.text import quoted
from .tree import OPERATIONS, Name, Node, Number, call, fold


def error_at(key: str, text: str, at: int, problem: str) -> ModelError:
    """An error about the character at offset `at` of the text that `key` holds."""
    start = at - 20 if len(text) > 60 and at > 23 else 0
    excerpt = quoted("..." * (start > 0) + text[start:], 60)
    return ModelError(f"{key}: at character {at + 1} of {excerpt}: {problem}")


@dataclass(frozen=True)
class Expression:
    """A tree, with the text that it was parsed from and the key that held the text."""

    tree: Node
    text: str = field(compare=False)
    key: str = field(compare=False)

    @property
    def names(self) -> tuple[str, ...]:
        """The names that it uses, in order of first use."""
        return tuple(dict.fromkeys(leaf.name for leaf in self._leaves()))

    def error(self, name: str, problem: str) -> ModelError:
        """An error that points at the first use of one of its names."""
        at = next(leaf.at for leaf in self._leaves() if leaf.name == name)
        return error_at(self.key, self.text, at, problem)

    def check_names(self, known: Collection[str]) -> None:
        """Refuse a name that is not `known`, and suggest the nearest that is."""
        for name in self.names:
            if name not in known:
                raise self.error(name, unknown("name", name, known))

    def substitute(
        self, definitions: Mapping[str, "Expression"], apply: Callable[..., Node] = call
    ) -> "Expression":
        """Put expressions in the place of names, in one pass. The limits hold for the result.

        `apply` makes each of its own calls anew.
        """

        def defined(leaf: Name) -> Node:
            if leaf.name not in definitions:
                return leaf
            return fold(definitions[leaf.name].tree, Number, lambda n: Name(n.name, leaf.at), call)

        try:
            return replace(self, tree=fold(self.tree, Number, defined, apply))
        except ArithmeticError as problem:
            raise ModelError(f"{self.key}: with its definitions written out: {problem}") from None

    def evaluate(
        self, values: Mapping[str, Any], functions: Mapping[str, Callable[..., Any]] | None = None
    ) -> Any:
        """Its value in float64, for numbers or arrays that broadcast; NaN where it has none.

        `functions` supplies those that `parse` was told of.
        """
        self.check_names(values)
        operations: dict[str, Any] = {**OPERATIONS, **(functions or {})}
        with np.errstate(all="ignore"):
            return fold(
                self.tree,
                lambda value: np.asarray(value),
                lambda leaf: np.asarray(values[leaf.name], dtype=float),
                lambda operation, *arguments: operations[operation](*arguments),
            )[()]

    def _leaves(self) -> list[Name]:
        leaves: list[Name] = []
        fold(self.tree, lambda _: None, leaves.append, lambda *_: None)
        return leaves

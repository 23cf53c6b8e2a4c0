"""A cache that does not keep its owner from being copied or pickled."""

import functools
from collections.abc import Callable
from typing import Any


class Memo:
    """The results of a pure function. Copies share them, and a pickle leaves them out."""

    def __init__(self, function: Callable[..., Any], most: int | None = None) -> None:
        self._arguments = function, most
        self._cached = functools.lru_cache(most)(function)

    def __call__(self, *arguments: Any) -> Any:
        return self._cached(*arguments)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Memo":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Memo, self._arguments

"""Values by the number of dipoles, each of which is computed when it is first read."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, TypeVar

from ..threads import serial_blas

_Value = TypeVar("_Value")
_Other = TypeVar("_Other")


class Deferred(Mapping[int, _Value]):
    """A mapping that runs a recipe for each key once. A copy or a pickle is a complete dict."""

    def __init__(self, recipes: Mapping[int, Callable[[], _Value]]) -> None:
        self._keys, self._recipes = tuple(recipes), dict(recipes)
        self._values: dict[int, _Value] = {}

    def __getitem__(self, key: int) -> _Value:
        if (recipe := self._recipes.get(key)) is not None:
            with serial_blas():  # It rounds as it would have during the fit.
                self._values.setdefault(key, recipe())
            self._recipes.pop(key, None)
        return self._values[key]

    def __contains__(self, key: object) -> bool:
        return key in self._keys

    def __iter__(self) -> Iterator[int]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def derive(values: Mapping[int, _Value], function: Callable[[_Value], _Other]) -> Deferred[_Other]:
    """Apply a function to each value, but not before its result is read."""
    return Deferred({key: partial(lambda key: function(values[key]), key) for key in values})

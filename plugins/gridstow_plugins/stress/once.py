"""Keeping a plugin's first guess while another plugin's corrections have the model built again."""

from collections.abc import Callable
from typing import Any, TypeVar, cast
from weakref import WeakKeyDictionary

from gridstow import PlanningModel

T = TypeVar("T")

# All models of one run share their linear flow, so an entry lasts as long as that run.
_KEPT: WeakKeyDictionary[Any, list[tuple[object, object]]] = WeakKeyDictionary()


def once_per_run(plugin: object, model: PlanningModel, make: Callable[[PlanningModel], T]) -> T:
    kept = _KEPT.setdefault(model.linear, [])
    for owner, value in kept:
        if owner is plugin:
            return cast(T, value)
    kept.append((plugin, made := make(model)))
    return made

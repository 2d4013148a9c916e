"""Keywords that a public function passes on, shown in its signature and its help."""

import inspect
import re
from collections.abc import Callable, Collection
from typing import Any, TypeVar

from ..statistics import registry

Function = TypeVar("Function", bound=Callable[..., Any])


def keywords_of(function: Callable[..., Any]) -> dict[str, Any]:
    """Its keyword-only arguments, with their defaults."""
    parameters = inspect.signature(function).parameters.values()
    return {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}


def _described(function: Callable[..., Any]) -> dict[str, str]:
    """What its docstring says of each argument."""
    return dict(re.findall(r"^    (\w+): (.*(?:\n {8}.*)*)", inspect.getdoc(function) or "", re.MULTILINE))


def passing_on(
    *targets: Callable[..., Any], statistics: bool = False, but: Collection[str] = ()
) -> Callable[[Function], Function]:
    def decorate(function: Function) -> Function:
        signature, options = inspect.signature(function), registry.options() if statistics else {}
        defaults = {name: default for target in targets for name, default in keywords_of(target).items()}
        defaults |= {name: option.default for name, option in options.items()}
        *own, rest = signature.parameters.values()
        added = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
            for name, default in defaults.items()
            if name not in signature.parameters and name not in but
        ]
        vars(function)["__signature__"] = signature.replace(parameters=[*own, *added, rest])
        if options and function.__doc__:
            described = {name: text for target in targets for name, text in _described(target).items()}
            described |= {name: f"{option.help}." for name, option in options.items()}
            lines = "".join(f"    {name}: {text}\n" for name, text in described.items() if name in defaults)
            function.__doc__ = f"{inspect.cleandoc(function.__doc__)}\n\nKeywords:\n{lines}"
        return function

    return decorate

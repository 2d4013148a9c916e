"""Observatories by name, without PINT's fall-back to an online list."""

import difflib
from functools import cache

from ...support.errors import InputError


@cache
def _registry_names() -> dict[str, str]:
    from pint.observatory import Observatory

    known = Observatory.names_and_aliases()
    return {alias.lower(): name for name, aliases in known.items() for alias in aliases} | {
        name: name for name in known
    }


def site_name(code: str, where: str) -> str:
    if code.lower() not in _registry_names():
        _registry_names.cache_clear()  # the user may have registered the site since
    try:
        return _registry_names()[code.lower()]
    except KeyError:
        near = difflib.get_close_matches(code.lower(), _registry_names(), 1, 0.75)
        hint = f"if it is {_registry_names()[near[0]]}, write that; else " if near else ""
        raise InputError(
            f"{where}: unknown observatory {str(code)!r}; {hint}use a code that PINT knows, or define it "
            "through PINT_OBS_OVERRIDE"
        ) from None

"""Observatories by name, without PINT's fall-back to an online list."""

from functools import cache

from ...errors import InputError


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
        raise InputError(
            f"{where}: unknown observatory {code!r}; use a code that PINT knows, or define it through PINT_OBS_OVERRIDE"
        ) from None

"""List the public surface, an item per line. Run it to add new items to ``data/public_api.txt``."""

import inspect
import re
import subprocess
import sys

import mne_smc


def _arguments(name, function):
    for place, argument in enumerate(inspect.signature(function).parameters.values()):
        default = "" if argument.default is argument.empty else f"={argument.default!r}"
        position = f" at {place}" if argument.kind is argument.POSITIONAL_OR_KEYWORD else ""
        stars = "**" if argument.kind is argument.VAR_KEYWORD else ""
        yield f"{name}({stars}{argument.name}{default}{position})"


def _describe(name, item):
    yield name
    if inspect.ismodule(item):
        for member in item.__all__:
            yield from _describe(f"{name}.{member}", getattr(item, member))
    elif inspect.isclass(item):
        fields = getattr(item, "_fields", None) or list(getattr(item, "__dataclass_fields__", ()))
        yield from (f"{name}.{field} at {k}" for k, field in enumerate(fields) if field[0] != "_")
        for member in set(vars(item)) - set(fields):
            if not member.startswith("_"):
                yield from _describe(f"{name}.{member}", getattr(item, member))
    elif inspect.isfunction(item):
        yield from _arguments(name, item)


def list_public():
    """Return every public name, argument with its default and position, and command-line flag."""
    items = set(_describe("mne_smc", mne_smc))
    for command in ("fit", "demo"):
        usage = subprocess.check_output([sys.executable, "-m", "mne_smc", command, "-h"], text=True)
        items |= {f"mne-smc {command} {flag}" for flag in re.findall(r"\[(--[a-z-]+)", usage)}
    return items


if __name__ == "__main__":
    sys.stdout.write("\n".join(sorted(list_public())) + "\n")

"""Optimise a kernel and all its helpers once, as a whole.

Numba optimises every function that it compiles and makes machine code of it, along with a copy of
all that it calls. For helpers that are many calls deep, that takes ten times as long as doing it
once. Here a helper is only translated, and left to the kernel that it is linked into.

That needs numba's private classes. If they have changed, it is compiled in the usual way.
"""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba import types
from numba.extending import lower_builtin, type_callable


def _translate(function: Callable[..., Any], arguments: Any, options: dict[str, Any]) -> Any:
    """Return numba's compilation of a function, stopped short of the optimiser."""
    from numba.core import compiler, registry

    target = registry.cpu_target
    flags = target.options.parse_as_flags(compiler.Flags(), {"nopython": True, **options})
    flags.no_compile = flags.no_rewrites = True
    library = target.target_context.codegen().create_library(function.__qualname__)
    library._optimize_final_module = lambda: None
    library._finalize_final_module = lambda: setattr(library, "_finalized", True)
    contexts = target.typing_context, target.target_context
    return compiler.compile_extra(*contexts, function, arguments, None, flags, {}, library)


def register_helper(function: Callable[..., Any], options: dict[str, Any]) -> None:
    """Let kernels call a plain function, with positional arguments."""

    @cache
    def compiled(arguments: tuple[Any, ...]) -> Any:
        try:
            return _translate(function, arguments, options)
        except (AttributeError, ImportError, TypeError):
            dispatcher = numba.njit(**options)(function)
            dispatcher.compile(arguments)
            return dispatcher.overloads[arguments]

    def typer(*arguments: Any) -> Any:
        # A constant argument would otherwise get a compilation of its own.
        return compiled(tuple(map(types.unliteral, arguments))).signature

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = compiled(signature.args)
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, values)

    vars(typer)["pysig"] = inspect.signature(function)
    type_callable(function)(lambda _: typer)
    lower_builtin(function, types.VarArg(types.Any))(call)

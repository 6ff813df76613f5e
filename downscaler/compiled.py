"""The decorators for loops that are compiled to machine code.

A compiled function may call a compiled function of another file, by its name or as `module.name`.
Numba's cache watches only the caller's file, so the callees' files are hashed into the name under
which the caller is cached. A constant from any other file is not watched: pass it as an argument.
"""

import gc
import hashlib
import inspect
import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, update_wrapper
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that they vectorise; NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    # A callee that is not inlined rounds differently when freshly compiled and when cached.
    "forceinline": True,
    "fastmath": {"reassoc", "contract", "nsz"},
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}
_LOCK = threading.Lock()


def compiled(function: Function) -> Function:
    """Compile on first use, and keep the result on disk if any cache folder is writable."""
    return cast(Function, _Deferred(function, True))


def in_place(function: Function) -> Function:
    """`compiled`, for a function that makes no array. It compiles several times as fast."""
    return cast(Function, _Deferred(function, True, _nrt=False))


def inner(function: Function) -> Function:
    """`in_place`, for a function that only compiled code calls. It becomes part of its caller."""
    return cast(Function, _Deferred(function, False, _nrt=False, inline="always"))


def load_compiler() -> None:
    """Spend now the half second that the first compiled call of a process would."""
    from numba.core.registry import cpu_target

    cpu_target.target_context.refresh()


class _Deferred:
    """Imports Numba on first use, so that a process that only reads and writes never does."""

    def __init__(self, function: Callable[..., Any], on_disk: bool, **options: object) -> None:
        update_wrapper(self, function)
        self._function, self._on_disk, self._options = function, on_disk, _OPTIONS | options
        self._made: Any = None

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return (self._made or self._dispatcher())(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        """What Numba asks of it from within another compiled function."""
        if name in ("_numba_type_", "targetoptions", "py_func"):
            return getattr(self._dispatcher(), name)
        raise AttributeError(name)

    def _dispatcher(self) -> Any:
        with _LOCK:
            self._made = self._made or _dispatcher(self._function, self._on_disk, self._options)
        return self._made


def _dispatcher(function: Callable[..., Any], on_disk: bool, options: dict[str, Any]) -> Any:
    import numba

    uncached: Callable[[], Any] = cache(lambda: numba.njit(**options)(function))
    try:
        function.__qualname__ += _callees_digest(function)  # Numba names the cache's files by it
        dispatcher: Any = numba.njit(cache=on_disk, **options)(function)
    except (RuntimeError, OSError):  # no folder is writable, or there is no source to watch
        return uncached()
    through_cache = dispatcher.compile

    def compile_despite_cache(types: tuple[Any, ...]) -> Any:
        """A cache that is full, or that a full disk has cut short, only costs compile time."""
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            return through_cache(types)
        if types not in dispatcher.signatures:  # it was loading that failed, and not saving
            uncached().compile(types)
            dispatcher.add_overload(uncached().overloads[types])
        return dispatcher.get_overload(types)

    dispatcher.compile = _without_collection(compile_despite_cache)
    return dispatcher


def _callees_digest(function: Callable[..., Any]) -> str:
    """A digest of the other files whose compiled functions this one reaches, or "" if none."""
    reached = [function]
    for caller in reached:
        names, scope = caller.__code__.co_names, caller.__globals__
        modules = [vars(scope[name]) for name in names if inspect.ismodule(scope.get(name))]
        for callee in (space.get(name) for space in (scope, *modules) for name in names):
            if isinstance(callee, _Deferred) and callee._function not in reached:
                reached.append(callee._function)
    sources = [
        "".join(inspect.findsource(callee)[0])
        for callee in reached
        if callee.__module__ != function.__module__
    ]
    return "_" + hashlib.sha256("".join(sources).encode()).hexdigest()[:16] if sources else ""


def _without_collection(step: Callable[..., Any]) -> Callable[..., Any]:
    """The compiler makes a great many objects, which the garbage collector would keep scanning."""

    def run(*arguments: Any) -> Any:
        was_on = gc.isenabled()
        gc.disable()
        try:
            return step(*arguments)
        finally:
            if was_on:
                gc.enable()

    return run

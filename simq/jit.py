"""Numba compilation with a disk cache that is safe to rely on.

Numba checks a cached function against its own source file only, although the machine code also
holds every function and constant that it uses from other files. When it replaces a stale entry it
writes the index before the code, so a second process can load the old code in between. Both faults
go away when the cache file's name carries a digest of all the sources, as it does here.
"""

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba's reference counting costs more than an event of a simulation; code that allocates no
# array can do without it.
_NO_ALLOCATION = {"_nrt": False}


def compiled(function: Function) -> Function:
    """Compile `function` on its first call and keep the result on disk.

    The cache lies beside the source or, for a read-only install, in the user's cache folder; where
    neither can be written each process compiles for itself. It is renewed when any source changes
    in the function's folder, or in that of a compiled function which its module imports by name.
    Division by zero gives inf or nan, as in NumPy.
    """
    return _cached(function)


def kernel(function: Function) -> Function:
    """Like `compiled`, and faster, for a function that allocates no array."""
    return _cached(function, **_NO_ALLOCATION)


def inlined(function: Function) -> Function:
    """Mark a helper of compiled functions that allocates no array. Python cannot call it."""
    options = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return _jit(function, **options, **_NO_ALLOCATION)


def _jit(function: Function, **options: bool) -> Function:
    return cast("Function", numba.njit(error_model="numpy", **options)(function))


def _cached(function: Function, **options: bool) -> Function:
    function.__qualname__ += "_" + _source_digest(function)  # Numba names cache files after this
    try:
        return _jit(function, cache=True, nogil=True, **options)
    except RuntimeError:  # no folder that Numba tries can be written
        return _jit(function, nogil=True, **options)


def _source_digest(function: Callable[..., Any]) -> str:
    used = [value.py_func for value in function.__globals__.values() if is_jitted(value)]
    folders = {Path(inspect.getfile(each)).parent for each in (function, *used)}
    digest = hashlib.sha256(Path(__file__).read_bytes())
    for folder in sorted(folders):
        digest.update(_folder_digest(folder))
    return digest.hexdigest()[:12]


@functools.cache
def _folder_digest(folder: Path) -> bytes:
    sources = (path.read_bytes() for path in sorted(folder.glob("*.py")))
    return hashlib.sha256(b"\0".join(sources)).digest()

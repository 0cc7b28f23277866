"""The one decorator for numba kernels, with a cache that is safe to rely on.

In a kernel, a record does not keep its array alive: use the array after the record's last use.
"""

import functools
import hashlib
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OWN_IMPORT = re.compile(rb"^from (rtkd[\w.]*) import", re.MULTILINE)
# Lets sums vectorise. NaN and infinity keep their meaning, since NaN marks a missing value.
_REORDER = {"reassoc", "contract", "nsz", "arcp"}


@functools.cache
def _source_digest(module_name: str) -> bytes:
    """Hash a module with all the project's modules that it imports by `from ... import`."""
    path = getattr(sys.modules.get(module_name), "__file__", None)
    if path is None:
        return b""
    source = Path(path).read_bytes()
    digest = hashlib.sha256(source)
    for name in _OWN_IMPORT.findall(source):
        if not hasattr(sys.modules.get(name.decode()), "__path__"):
            digest.update(_source_digest(name.decode()))
    return digest.digest()


def _compile(function: _Function, fastmath: set[str] | bool) -> _Function:
    jit = functools.partial(
        numba.njit, error_model="numpy", fastmath=fastmath, nogil=True, no_cfunc_wrapper=True
    )
    try:
        dispatcher: Any = jit(cache=True)(function)
        # numba looks only at a kernel's own file, and would keep stale copies of what it calls.
        dispatcher._cache._cache_file._source_stamp = _source_digest(function.__module__)
    except RuntimeError:  # no cache directory is writable: slower to start, but it runs
        dispatcher = jit()(function)
    # numba would compile a further copy for each constant that another kernel passes.
    resolve = dispatcher.get_call_template
    dispatcher.get_call_template = lambda positional, named: resolve(
        tuple(map(numba.types.unliteral, positional)), named
    )
    return cast(_Function, dispatcher)


def kernel(function: _Function) -> _Function:
    """Compile on first use, with exact floating-point order."""
    return _compile(function, False)


def vector_kernel(function: _Function) -> _Function:
    """As `kernel`, but sums may be reordered so that they vectorise."""
    return _compile(function, _REORDER)

"""Compiling kernels with numba: where the machine code is cached, and saying when it is being made."""

import functools
import hashlib
import logging
import os
import re
import shutil
import stat
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast, overload

import numba
from numba.core import event
from numba.extending import register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Sums may be reordered, which lets them vectorise. NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract"}

log = logging.getLogger("tvvar_stream")


@overload
def kernel(function: _Function, /) -> _Function: ...
@overload
def kernel(
    *, reorder: bool = False, inline: bool = False, allocates: bool = True, release_gil: bool = False
) -> Callable[[_Function], _Function]: ...
def kernel(
    function: Any = None,
    /,
    *,
    reorder: bool = False,
    inline: bool = False,
    allocates: bool = True,
    release_gil: bool = False,
) -> Any:
    """Compile on first call and cache on disk. A kernel may call kernels of its own folder only.

    ``inline`` copies its source into each caller. With ``allocates=False`` it can neither make nor return an
    array, and so counts no references, which is quicker both to compile and to run. ``release_gil`` lets
    other threads run meanwhile.
    """

    def decorate(function: _Function) -> _Function:
        folder = _cache_folder(Path(function.__code__.co_filename).parent)
        users_folder, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder or "")
        try:
            compiled = numba.njit(
                cache=folder is not None,
                error_model="numpy",
                fastmath=_REORDER if reorder else False,
                inline="always" if inline else "never",
                nogil=release_gil,
                no_cfunc_wrapper=True,
                _nrt=allocates,
            )(function)
        finally:
            numba.config.CACHE_DIR = users_folder
        return cast(_Function, compiled)

    return decorate if function is None else decorate(function)


def subkernel(function: _Function) -> _Function:
    """A step that only kernels call, and that makes no array. It is the cheapest kind to compile.

    numba optimises a step again inside each caller up the chain, so keep the chains short.
    """
    register = register_jitable(error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
    return cast(_Function, register(function))


def unchecked(compiled: _Function) -> _Function:
    """The kernel for its first call's types. It saves numba's look-up, so the types must never differ."""
    entry: Any = None

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None:
            entry = cast(Any, compiled).compile(tuple(map(numba.typeof, arguments)))
        return entry(*arguments)

    return compiled if numba.config.DISABLE_JIT else cast(_Function, call)


@functools.cache
def _cache_folder(package: Path) -> Path | None:
    """A writable folder named after all of a package's kernels, and the files that they import names from.

    numba notices a change in a kernel's own file but not in the files of the kernels that it calls.
    """
    sources = {path.stem: path.read_bytes() for path in sorted(package.glob("*.py"))}
    kernels = b"".join(source for source in sources.values() if re.search(rb"@(sub)?kernel", source))
    imported = (source for stem, source in sources.items() if f"{stem} import".encode() in kernels)
    digest = hashlib.sha256(kernels + b"".join(imported))
    name = f"{package.name}-{digest.hexdigest()[:16]}"
    preferred = _preferred_root() / name
    if _writable(preferred):
        return preferred
    spare = _private_temporary_root()
    if spare is None or not _writable(spare / name):
        return None
    if preferred.is_dir() and not any((spare / name).iterdir()):
        # numba will not read a cache that it cannot write, such as one built into a read-only image.
        shutil.copytree(preferred, spare / name, dirs_exist_ok=True, copy_function=shutil.copyfile)
        for folder, _, _ in os.walk(spare / name):
            os.chmod(folder, 0o700)
    return spare / name


def _preferred_root() -> Path:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "tvvar-stream/kernels"


def _private_temporary_root() -> Path | None:
    """A folder that no other user can write to, since the cache holds code."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    try:
        root = Path(tempfile.gettempdir()) / f"tvvar-stream-{user}"
        root.mkdir(mode=0o700, exist_ok=True)
        found = root.lstat()
    except OSError:
        return None
    private = stat.S_ISDIR(found.st_mode) and found.st_uid == user and not found.st_mode & 0o022
    return root if private else None


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


class _CompileNotice(event.Listener):  # type: ignore[misc]
    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith("tvvar_stream"):
            self.said = True
            log.info("Compiling the numerical kernels. This happens once; later runs load them from a cache.")

    def on_end(self, ended: Any) -> None:
        """numba requires this method; there is nothing to add."""


event.register("numba:compile", _CompileNotice())

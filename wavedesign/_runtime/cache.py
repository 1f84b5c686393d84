"""Keeping compiled code from one run to the next."""

import importlib
import os
import sys
import time
import warnings
import zlib
from contextlib import suppress
from pathlib import Path

import platformdirs

_CHECKED = "wavedesign-checked"
"""An empty file in the cache. The entries that are older than it have been found whole."""
_CLOCK_STEP = 2.0
"""In s. The coarsest file systems keep times no finer."""
_ZSTANDARD_MAGIC = b"\x28\xb5\x2f\xfd"


def use_compilation_cache() -> None:
    """Keep JAX's compiled code in the user's cache folder, as the commands do.

    The first design of a kind compiles for several seconds. After this call, a later script or notebook
    finds that work done. It is a global setting of JAX, which is why importing wavedesign leaves it
    alone. Call it before any computation. A folder that JAX already has, such as from the variable
    ``JAX_COMPILATION_CACHE_DIR``, is kept. Damaged entries are made again, and a folder that cannot be
    written is only read.

    Examples:
        >>> import wavedesign as wd
        >>> wd.use_compilation_cache()
    """
    # JAX reads the variables when it is imported, and commands should not import it for this alone.
    jax = sys.modules.get("jax")
    folder = (jax and jax.config.jax_compilation_cache_dir) or os.environ.get("JAX_COMPILATION_CACHE_DIR")
    if folder is None:
        path = platformdirs.user_cache_path("wavedesign") / "jax"
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError:
            return
        folder = os.environ["JAX_COMPILATION_CACHE_DIR"] = str(path)
    shortest = os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    if jax:
        jax.config.update("jax_compilation_cache_dir", folder)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", float(shortest))
    # A cache that is read-only or full costs only time, and changes no result.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache entry")
    if folder and os.access(folder, os.W_OK):
        with suppress(OSError):
            _remove_damaged_entries(Path(folder))


def _remove_damaged_entries(folder: Path) -> None:
    """JAX writes its entries in place, so a run that is killed leaves half of one. It never replaces that."""
    mark, started = folder / _CHECKED, time.time()
    checked = mark.stat().st_mtime - _CLOCK_STEP if mark.exists() else 0.0
    for entry in os.scandir(folder):
        # Another process may be removing entries too.
        with suppress(FileNotFoundError):
            if not entry.name.endswith("-cache") or not entry.is_file():
                continue
            changed = max(entry.stat().st_mtime, entry.stat().st_ctime)
            if changed >= checked and not _is_whole(Path(entry).read_bytes()):
                Path(entry).unlink()
    mark.touch()
    os.utime(mark, (started, started))


def _is_whole(entry: bytes) -> bool:
    """Whether an entry can be unpacked. JAX packs with Zstandard where it has that, and else with zlib."""
    unpack = zlib.decompress
    if entry.startswith(_ZSTANDARD_MAGIC):
        try:
            name = "compression.zstd" if sys.version_info >= (3, 14) else "zstandard"
            unpack = importlib.import_module(name).decompress
        except ImportError:
            # It is another environment's, and never read in this one.
            return True
    try:
        unpack(entry)
    except Exception:  # Each library has an error of its own.
        return False
    return True

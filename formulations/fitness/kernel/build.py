"""Compiling C into a loaded library, through a cache that is safe to share and to damage."""

import contextlib
import ctypes
import functools
import hashlib
import itertools
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import platformdirs

from setpoint.formulations import clock

# Without contraction, a * b + c rounds as it does in CasADi, so that comparisons fall the same way.
FLAGS = ("-O1", "-fPIC", "-ffp-contract=off", "-fno-math-errno", "-w")
CACHE_ENTRIES = 300
DIGEST_BYTES = 32
KEY_DIGITS = 40

_loaded: dict[tuple[Path, str], ctypes.CDLL] = {}


class CannotCompile(Exception):
    """There is no working compiler, or no time for it. The caller falls back to an interpreter."""


def cores() -> int:
    """The threads that one solve may use: SETPOINT_THREADS, or the cores open to this process."""
    if (wanted := os.environ.get("SETPOINT_THREADS", "")).isdecimal():
        return max(1, int(wanted))
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def cache_folder() -> Path:
    return Path(os.environ.get("SETPOINT_CACHE") or platformdirs.user_cache_dir("setpoint"))


def build_library(sources: Sequence[str], flags: Sequence[str] = ()) -> ctypes.CDLL:
    """Compile and load C files, unless this compiler has built them for this CPU before."""
    command, identity = _compiler(os.environ.get("CC", ""), os.environ.get("PATH", ""))
    command = (*command, *FLAGS, *flags)
    key = hashlib.sha256("\0".join([identity, *command, *sources]).encode()).hexdigest()[
        :KEY_DIGITS
    ]
    folder = cache_folder()
    if (folder, key) not in _loaded:
        entry = folder / f"{key}.so"
        binary = _read(entry)
        if binary is None:
            binary = _compile(command, sources, entry)
            with contextlib.suppress(OSError):  # a cache that cannot be written only costs time
                _store(entry, binary)
        _loaded[folder, key] = _load(binary, folder)
    return _loaded[folder, key]


@functools.cache
def _compiler(chosen: str, path: str) -> tuple[tuple[str, ...], str]:
    """A command for this CPU, and its predefined macros, which name version and features."""
    for name in [chosen] if chosen.strip() else ["cc", "gcc", "clang"]:
        command = shlex.split(name)
        if not shutil.which(command[0], path=path or None):
            continue
        targeted = any(word.startswith(("-march=", "-mcpu=")) for word in command)
        for target in [[]] if targeted else [["-march=native"], ["-mcpu=native"], []]:
            with contextlib.suppress(CannotCompile):
                return (*command, *target), _call([*command, *target, "-dM", "-E", "-xc", "-"])
    raise CannotCompile("no C compiler was found")


def _call(command: Sequence[str], folder: str | None = None) -> str:
    try:
        done = subprocess.run(
            command, input="", capture_output=True, text=True, errors="replace", cwd=folder
        )
    except OSError as error:
        raise CannotCompile(f"the C compiler did not start: {error}") from None
    if done.returncode:
        raise CannotCompile(f"the C compiler failed: {done.stderr.strip()[:200]}")
    return done.stdout


def _compile(command: Sequence[str], sources: Sequence[str], entry: Path) -> bytes:
    """A build that is put off caches its object files, so that short solves finish it in turn."""
    give_up = clock.deadline()
    parts = {f"{k}.o": entry.with_suffix(f".{k}.o") for k in range(len(sources))}

    def compile_file(name: str, source: str) -> bool:
        if (earlier := _read(parts[name])) is not None:
            Path(folder, name).write_bytes(earlier)
        elif not give_up():
            Path(folder, f"{name}.c").write_text(source, encoding="utf-8")
            _call([*command, "-c", f"{name}.c", "-o", name], folder)
        return Path(folder, name).exists()

    try:
        with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(cores()) as pool:
            done = list(itertools.compress(parts, pool.map(compile_file, parts, sources)))
            if len(done) < len(parts):
                with contextlib.suppress(OSError):
                    for name in done:
                        _store(parts[name], Path(folder, name).read_bytes())
                raise CannotCompile(
                    f"there was time to compile {len(done)} of {len(parts)} files; "
                    "the next solve continues"
                )
            _call([*command, "-shared", *parts, "-lm", "-o", "kernel.so"], folder)
            with contextlib.suppress(OSError):
                for part in parts.values():
                    part.unlink(missing_ok=True)
            return Path(folder, "kernel.so").read_bytes()
    except OSError as error:
        raise CannotCompile(f"no room to compile: {error}") from None


def _digest(entry: Path, binary: bytes) -> bytes:
    return hashlib.sha256(entry.name.encode() + binary).digest()


def _read(entry: Path) -> bytes | None:
    """A cached library, if the digest at its end shows it whole."""
    try:
        content = entry.read_bytes()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        entry.touch()
    binary, digest = content[:-DIGEST_BYTES], content[-DIGEST_BYTES:]
    return binary if digest == _digest(entry, binary) else None


def _store(entry: Path, binary: bytes) -> None:
    entry.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    with tempfile.TemporaryDirectory(dir=entry.parent) as scratch:
        Path(scratch, "new").write_bytes(binary + _digest(entry, binary))
        os.replace(Path(scratch, "new"), entry)
    ours = entry.parent.glob("[0-9a-f]" * KEY_DIGITS + "*" + entry.suffix)
    for stale in sorted(ours, key=lambda path: -path.stat().st_mtime)[CACHE_ENTRIES:]:
        stale.unlink()


def _load(binary: bytes, cache: Path) -> ctypes.CDLL:
    """Load a private copy, so that nothing done to the cache can reach running code."""
    for parent in (None, cache):  # the temporary folder may forbid execution
        try:
            with tempfile.TemporaryDirectory(dir=parent, ignore_cleanup_errors=True) as folder:
                Path(folder, "kernel.so").write_bytes(binary)
                return ctypes.CDLL(str(Path(folder, "kernel.so")))
        except OSError as error:
            reason = error
    raise CannotCompile(f"the compiled library did not load: {reason}")

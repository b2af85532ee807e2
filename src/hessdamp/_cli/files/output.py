"""Write a file whole or not at all, and never over another by accident."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from .errors import FileError


def check_suffix(path: Path, suffixes: Sequence[str]) -> None:
    if path.suffix.lower() not in suffixes:
        raise FileError(f"{path} must end in one of {', '.join(suffixes)}")


def check_output(
    path: str | Path, *, force: bool = False, inputs: Iterable[Path] = (), suffixes: Sequence[str] = ()
) -> None:
    """Refuse now, before the work is done, a path that `atomic_output` would refuse afterwards.

    A path that is one of `inputs` is refused even with `force`.
    """
    path = Path(path)
    if suffixes:
        check_suffix(path, suffixes)
    if path.exists():
        if not path.is_file():
            raise FileError(f"{path} is {'a folder' if path.is_dir() else 'a device or pipe'}; name a file")
        if any(source.exists() and path.samefile(source) for source in inputs):
            raise FileError(f"{path} is also an input; give the output another name")
        if not force:
            raise _exists(path)
    folder = _resolved(path).parent
    if not folder.is_dir():
        raise FileError(f"{path} cannot be written: the folder {folder} does not exist")
    if not os.access(folder, os.W_OK | os.X_OK):
        raise FileError(f"{path} cannot be written: the folder {folder} is read-only")


@contextmanager
def atomic_output(path: str | Path, *, force: bool = False) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which becomes `path` if the block ends well."""
    path = Path(path)
    check_output(path, force=force)
    target = _resolved(path)
    temporary = target.with_name(f".hessdamp-{secrets.token_hex(8)}{path.suffix.lower()}")
    try:
        temporary.touch(exist_ok=False)
        if target.exists():  # A private file must not become readable to all by being replaced.
            shutil.copymode(target, temporary)
            temporary.chmod(temporary.stat().st_mode | 0o600)
        yield temporary
        with temporary.open("rb+") as written:
            os.fsync(written.fileno())
        if force:
            temporary.replace(target)
        else:
            _publish_new(temporary, target)
    except OSError as error:
        raise FileError(f"{path} cannot be written: {error.strerror or error}") from error
    finally:
        temporary.unlink(missing_ok=True)


def _publish_new(temporary: Path, target: Path) -> None:
    """Unlike renaming, linking fails if the name was taken while we worked."""
    try:
        os.link(temporary, target)
    except OSError:  # Also on file systems without links.
        if target.exists():
            raise _exists(target) from None
        temporary.replace(target)


def _resolved(path: Path) -> Path:
    return Path(os.path.realpath(path))


def _exists(path: Path) -> FileError:
    return FileError(f"{path} exists; add --force to replace it")

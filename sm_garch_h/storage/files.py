"""Files of saved objects. A name such as ``desk.pkl.gz`` is compressed, as in pandas."""

import os
import pickle
import shutil
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from .._typing import File


def save(saved: Any, file: File) -> None:
    """Pickle to a path or an open file. A failure leaves an existing file as it was."""
    try:
        # A pipe or a device is written to, like an open file, and must not be replaced.
        if hasattr(file, "write") or (os.path.exists(file) and not os.path.isfile(file)):
            pd.to_pickle(saved, file)
        else:
            _replace(Path(file), saved)
    except (pickle.PicklingError, AttributeError) as error:
        raise pickle.PicklingError(
            f"This cannot be saved: {error}. Define your own h or model at the top level of a "
            "module, and not as a lambda."
        ) from error


def load(file: Any) -> Any:
    if hasattr(file, "read"):
        return pickle.load(file)
    with open(file, "rb") as stream:
        # Formats 1 to 3 were never compressed, whatever the file was called.
        if stream.peek(1).startswith(pickle.PROTO):
            return pickle.load(stream)
    return pd.read_pickle(Path(file))


def _replace(path: Path, saved: Any) -> None:
    """Write beside the file and then rename, so that a full disk cannot cut it short."""
    suffix = "".join(path.suffixes[-2:])  # pandas takes the compression from it.
    path = path.resolve()
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {path.parent} to save {path.name} in.")
    if path.exists() and not os.access(path, os.W_OK):
        raise PermissionError(f"{path} is read-only. Save under another name.")
    draft = path.with_name(f".{uuid.uuid4().hex}{suffix}")
    try:
        draft.touch(0o600 if path.exists() else 0o666, exist_ok=False)
        pd.to_pickle(saved, draft)
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if path.exists():
            _copy_access(path, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _copy_access(path: Path, draft: Path) -> None:
    """Give the draft the file's group and owner where that is permitted, and its permissions."""
    old = path.stat()
    with suppress(OSError, AttributeError):  # Windows has no chown.
        os.chown(draft, -1, old.st_gid)
        os.chown(draft, old.st_uid, -1)
    if draft.stat().st_gid == old.st_gid:
        shutil.copystat(path, draft)  # This copies any access control list too.
        os.utime(draft)
    else:  # The rights of the old group must not pass to another.
        draft.chmod(old.st_mode & 0o707)

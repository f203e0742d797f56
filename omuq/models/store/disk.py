"""What SQLite needs to know of the place where a store lies."""

import os
import re
from pathlib import Path, PurePath
from urllib.parse import quote

#: The write-ahead log needs memory that all users of the file share, and so one machine. There is
#: no end to the file systems that span several, so these are the ones that do not.
LOCAL_FILE_SYSTEMS = re.compile(
    r"ext[234]|xfs|btrfs|zfs|f2fs|bcachefs|jfs|reiserfs|[uf]fs|tmpfs|ramfs|rootfs|overlay"
    r"|apfs|hfs|ntfs3?|refs|vfat|exfat|fat32",
    re.IGNORECASE,
)
#: Where the header of a database has a 2, if it uses a write-ahead log.
LOG_FLAG = 18


def is_local(path: PurePath) -> bool:
    """Whether a path is known to be on a disk of this machine."""
    import psutil

    mounts = [m for m in psutil.disk_partitions(all=True) if path.is_relative_to(m.mountpoint)]
    nearest = max(reversed(mounts), key=lambda mount: len(mount.mountpoint), default=None)
    # On Windows, a network drive gives the server's file system as its own.
    if nearest is None or "remote" in nearest.opts.split(","):
        return False
    return LOCAL_FILE_SYSTEMS.fullmatch(nearest.fstype) is not None


def is_logged(path: Path) -> bool:
    """Whether SQLite would make side files to read a database."""
    try:
        with path.open("rb") as file:
            return file.read(LOG_FLAG + 1)[LOG_FLAG:] == b"\x02"
    except OSError:
        return False


def side_files(path: Path) -> tuple[Path, Path]:
    """The write-ahead log of a database, and its index."""
    return Path(f"{path}-wal"), Path(f"{path}-shm")


def uri_of(path: PurePath) -> str:
    """SQLite takes no host in a URI, so the server of a UNC path stays part of the path."""
    text = path.as_posix()
    return "file://" + quote(os.fsencode(text if text.startswith("/") else f"/{text}"), "/:")

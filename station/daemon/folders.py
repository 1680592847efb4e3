"""Making the folders that a systemd unit lets the station write.

The daemon cannot: ReadWritePaths= opens only a folder that exists when the service starts. They
are made at installation, and the unit makes the backup folder again if it is missing at a start.
Neither happens while the folder's own disk is not mounted, since backups would then land on the
system's disk and seem to be well.
"""

import os
import pwd
import re
import shlex
import subprocess
from contextlib import suppress
from pathlib import Path

from station.errors import StationError

_FSTAB = Path("/etc/fstab")
_PLACES_FOR_DISKS = (Path("/media"), Path("/mnt"), Path("/run/media"))


def provide(folder: Path, user: str) -> bool:
    """See that the user can write the folder, and say if it had to be made.

    One that exists is never changed, since it may be another program's.
    """
    by_hand = f"`install -d -o {user} -m 750 {shlex.quote(str(folder))}`"
    try:
        account = pwd.getpwnam(user)
    except KeyError:
        raise StationError(
            f"there is no user {user} to write {folder}. Add that user, and repeat this command."
        ) from None
    is_missing = not os.path.isdir(folder)  # noqa: PTH112 - Path's raises if it may not look
    is_usable = not is_missing and _can_write(account, folder)
    is_listed = bool(_listed_mount_points(folder))
    if (is_listed or not is_usable) and not any(map(os.path.ismount, mount_points_for(folder))):
        raise StationError(
            f"no disk is mounted for {folder}. Mount it, and repeat this command. If the folder "
            f"is meant to be on the system's disk, run {by_hand} as root."
        )
    try:
        if is_missing:
            _make(folder, account)
    except OSError as error:
        raise StationError(
            f"{folder} cannot be made for the user {user} ({error.strerror}). Repeat this command "
            f"as root. A FAT or exFAT disk must be mounted with the option uid={account.pw_uid}."
        ) from None
    if not (is_usable or _can_write(account, folder)):
        raise StationError(
            f"the user {user} cannot write {folder}. Run {by_hand} as root, and check that this "
            f"user may enter the folders above it."
        )
    return is_missing


def _make(folder: Path, account: pwd.struct_passwd) -> None:
    umask = os.umask(0o022)  # the user must be able to enter the new folders above it
    try:
        folder.mkdir(mode=0o750, parents=True)
    finally:
        os.umask(umask)
    try:
        if folder.stat().st_uid != account.pw_uid:
            os.chown(folder, account.pw_uid, account.pw_gid)
    except OSError:
        folder.rmdir()  # so that repeating the command can put it right
        raise


def _can_write(account: pwd.struct_passwd, folder: Path) -> bool:
    if os.geteuid() == account.pw_uid:
        return os.access(folder, os.W_OK | os.X_OK)
    if os.geteuid() != 0:  # only root can ask in another's name
        return folder.stat().st_uid == account.pw_uid
    groups = os.getgrouplist(account.pw_name, account.pw_gid)
    test = ["test", "-w", f"{folder}/."]
    done = subprocess.run(test, user=account.pw_uid, group=account.pw_gid, extra_groups=groups)
    return done.returncode == 0


def mount_points_for(folder: Path) -> list[Path]:
    """The folder's disk is there if any of these is a mount point."""
    if listed := _listed_mount_points(folder):
        return [max(listed)]  # the deepest
    upwards = [folder, *folder.parents]
    on_the_way = [each for each in upwards if any(map(each.is_relative_to, _PLACES_FOR_DISKS))]
    return on_the_way or [Path("/")]


def _listed_mount_points(folder: Path) -> list[Path]:
    """Those of fstab(5) on the way to the folder. In its second field a space is \\040."""
    with suppress(FileNotFoundError):  # a container may have none
        names = re.findall(r"(?m)^[ \t]*[^#\s]\S*[ \t]+(/\S+)", _FSTAB.read_text(errors="replace"))
        points = [Path(name.replace(r"\040", " ")) for name in names]
        return [point for point in points if folder.is_relative_to(point)]
    return []

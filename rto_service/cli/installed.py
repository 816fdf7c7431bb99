"""Where deploy/rto@.service keeps a unit's things, so that the commands find them from the unit file alone."""

import os
import pwd
from contextlib import suppress
from pathlib import Path

SERVICE_USER = "rto"


def service_state(unit: Path) -> Path | None:
    """/var/lib/rto/NAME for /etc/rto/NAME/unit.toml, or for that folder."""
    match Path(os.path.normpath(unit.absolute())).parts:
        case (*root, "etc", "rto", name, "unit.toml") | (*root, "etc", "rto", name) if not name.endswith(".toml"):
            return Path(*root, "var/lib/rto", name)
    return None


def state_dir_of(unit: Path) -> Path:
    """That of rto@NAME if there is one."""
    installed = service_state(unit)
    return installed if installed and installed.is_dir() else state_beside(unit)


def state_beside(unit: Path) -> Path:
    return unit if unit.is_dir() else unit.with_name(f"{unit.stem}-state")


def become_service_user(unit: Path) -> None:
    """Root may read the credentials. The model is the user's code, and runs with the rights that it will have."""
    if os.geteuid() == 0 and unit.absolute().is_relative_to("/etc/rto"):
        with suppress(KeyError):
            user = pwd.getpwnam(SERVICE_USER)
            os.initgroups(user.pw_name, user.pw_gid)
            os.setgid(user.pw_gid)
            os.setuid(user.pw_uid)

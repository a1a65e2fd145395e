"""Where results go, and what becomes of those that are already there."""

import itertools
import logging
import os
import time
from collections.abc import Iterable
from pathlib import Path

from pnec_ros.base.errors import InputError

log = logging.getLogger(__name__)


def default_output() -> Path:
    return Path("pnec_results", time.strftime("%Y-%m-%d-%H%M%S"))


def check_writable(folder: Path) -> None:
    """Without making it."""
    existing = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise InputError(
            f"{folder} cannot be written, as {existing} is no folder of yours; "
            "choose another output"
        )


def keep_earlier(folder: Path, names: Iterable[str]) -> None:
    """Move files of these names into a subfolder, so that none is overwritten."""
    if earlier := [folder / name for name in names if (folder / name).exists()]:
        shelf = next(
            path for n in itertools.count(1) if not (path := folder / f"earlier-{n}").exists()
        )
        shelf.mkdir()
        for file in earlier:
            file.rename(shelf / file.name)
        log.warning(f"The earlier results in {folder} are now in {shelf}")

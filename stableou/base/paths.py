"""File names as users type them."""

import os
from pathlib import Path


def user_path(name: str | os.PathLike[str]) -> Path:
    """With ~ expanded. An unknown ~user stays as it is, where pathlib would raise."""
    return Path(os.path.expanduser(name))  # noqa: PTH111

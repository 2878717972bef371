"""A folder's `sweep.json`: what its sweep was asked to do, and what has worked on it."""

import json
from pathlib import Path
from typing import Any, NamedTuple

from smdp_jax.core.errors import InputError
from smdp_jax.files.writing.atomic import write_text
from smdp_jax.sweeps.identity import digest

FORMAT_VERSION = 2
MANIFEST = "sweep.json"
_FORMAT = "smdp-jax sweep"


class Manifest(NamedTuple):
    settings: dict[str, Any]  # all that must be the same to resume
    # The length of training as the caller gave it, since a release may change the default.
    asked: dict[str, Any]
    # By `identity.environment`, the digest of the user's code, which holds only in that one.
    programs: dict[str, str | None]
    version: int = FORMAT_VERSION

    @staticmethod
    def read(folder: Path) -> "Manifest":
        path = folder / MANIFEST
        if not path.exists():
            raise InputError(f"{folder} holds no sweep: it has no {MANIFEST}")
        try:
            document = json.loads(path.read_bytes())
            version, ours = int(document["format_version"]), document["format"] == _FORMAT
            if ours and version <= FORMAT_VERSION:
                settings = document["settings"]
                notes = (dict(document.get(name, {})) for name in ("asked", "programs"))
                if digest(settings) == document["digest"]:
                    return Manifest(settings, next(notes), next(notes), version)
        except (ValueError, KeyError, TypeError):
            ours = False
        if ours and version > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {version}, which is newer than this release reads "
                f"({FORMAT_VERSION}): upgrade smdp-jax"
            )
        raise InputError(f"{path} is damaged or not a sweep's: choose another folder")

    def write(self, folder: Path) -> None:
        header = {
            "format": _FORMAT,
            "format_version": self.version,
            "digest": digest(self.settings),
        }
        body = {"settings": self.settings, "asked": self.asked, "programs": self.programs}
        write_text(folder / MANIFEST, json.dumps(header | body, indent=1))

    def differences(self, other: "Manifest") -> list[str]:
        """The names of what is known to differ."""
        names = [
            n
            for n in self.settings | other.settings
            if self.settings.get(n) != other.settings.get(n)
        ]
        shared = self.programs.keys() & other.programs.keys()
        return names + ["functions"] * any(self.programs[x] != other.programs[x] for x in shared)

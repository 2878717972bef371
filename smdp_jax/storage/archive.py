"""The container of policy files and checkpoints: a zip of one JSON header and named arrays.

The header gives the format and its version. The arrays are `.npy` members without pickles, so
opening a file runs no code from it.
"""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from smdp_jax.base.errors import InputError
from smdp_jax.base.host_types import Json, JsonObject, PathLike
from smdp_jax.storage.atomic import atomic_write

# Unpacked. It is far above any real file, and stops a damaged one before it fills the memory.
MAX_ARCHIVE_BYTES = 8_000_000_000
_HEADER = "header.json"
# What zipfile, json and NumPy raise on a file that is cut short or altered.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    KeyError,
    ValueError,
    RuntimeError,
    MemoryError,
)


class Archive(NamedTuple):
    """The content of a file."""

    header: JsonObject
    arrays: dict[str, np.ndarray]


def write_archive(
    path: PathLike,
    kind: str,
    version: int,
    header: Mapping[str, Json],
    arrays: Mapping[str, ArrayLike],
) -> None:
    """Write a zip that `numpy.load` can open too. The same content gives the same bytes.

    Args:
        path: The file, which is written whole or not at all.
        kind: What it holds, such as "policy".
        version: The version of that format.
        header: JSON values, to which the format and its version are added.
        arrays: By name.
    """
    document = {"format": f"smdp-jax {kind}", "format_version": version, **header}
    with atomic_write(path) as stream, zipfile.ZipFile(stream, "w") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(document), zipfile.ZIP_DEFLATED)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def read_archive(path: PathLike, kind: str, newest: int) -> Archive:
    """Read a file of this kind, of version `newest` or older.

    Raises:
        InputError: If it is damaged, too large, of another kind or of a newer version.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_ARCHIVE_BYTES:
                raise InputError(f"{path} unpacks to over {MAX_ARCHIVE_BYTES:,} bytes, the limit")
            header = json.loads(archive.read(_HEADER))
            _check_header(path, header, kind, newest)
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(
                    io.BytesIO(archive.read(name)), allow_pickle=False
                )
                for name in archive.namelist()
                if name != _HEADER
            }
            return Archive(header, arrays)
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(
            f"{path} is truncated, damaged or not a {kind} file: copy it or write it again"
        ) from None


def _check_header(path: PathLike, header: Json, kind: str, newest: int) -> None:
    if not isinstance(header, dict) or header.get("format") != f"smdp-jax {kind}":
        raise InputError(f"{path} is not a {kind} file of smdp-jax")
    if int(str(header["format_version"])) > newest:
        raise InputError(
            f"{path} has format version {header['format_version']}, which is newer than this "
            f"release reads ({newest}): upgrade smdp-jax"
        )

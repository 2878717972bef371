"""Turning instants into the local times of one zone."""

import datetime
import zoneinfo

import numpy as np

from smdp_jax.base.host_types import FloatArray
from smdp_jax.tables.date_text import SECONDS_PER_DAY

_QUARTER_HOUR = 900  # seconds; clocks are changed only on a multiple of it


def find_utc_offsets(instants: FloatArray, zone: zoneinfo.ZoneInfo) -> FloatArray:
    """Return by how many seconds a zone is ahead of UTC at each of some instants.

    Args:
        instants: Seconds since 1970 in UTC, all finite.
        zone: The zone.
    """

    def look_up(moments: FloatArray) -> FloatArray:
        distinct, index = np.unique(moments, return_inverse=True)
        epoch = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)
        local = (
            (epoch + datetime.timedelta(seconds=x)).astimezone(zone) for x in distinct.tolist()
        )
        offsets = [(time.utcoffset() or datetime.timedelta()).total_seconds() for time in local]
        return np.array(offsets, float)[index]

    # A million instants fall on few days, and the offset changes on very few of those.
    midnight = instants // SECONDS_PER_DAY * SECONDS_PER_DAY
    offsets = look_up(midnight)
    changes = offsets != look_up(midnight + SECONDS_PER_DAY)
    offsets[changes] = look_up(instants[changes] // _QUARTER_HOUR * _QUARTER_HOUR)
    return offsets

import datetime
import re

import numpy as np

from smdp_jax.base.errors import InputError


def parse_day(flag: str, date: str | datetime.date, *, last: bool = False) -> int:
    """Days since 1970 of an ISO date, or of the first or `last` day of a month such as 2016-08."""
    text = str(date).strip()[:10]
    try:
        if re.fullmatch(r"\d{4}-\d\d(?:-\d\d)?", text):
            period = np.timedelta64(1, "M") if text.count("-") == 1 else np.timedelta64(1, "D")
            edge = np.datetime64(text) + int(last) * period
            return int(edge.astype("datetime64[D]").astype(int)) - last
    except ValueError:
        pass
    raise InputError(f"{flag} {date}: write a date as 2016-08-31, or a month as 2016-08")

"""An estimator whose typical days really happened."""

import attrs
import numpy as np

from gridstow import Estimator, InputError, Study, TypicalDays


@attrs.frozen(kw_only=True)
class RealDays(Estimator):
    """For each segment, the recorded day that is nearest to the segment's mean.

    The `horizon.segments` segments are equal runs of calendar months. Distance is the sum of
    squares, with each series in units of its standard deviation. A real day keeps the swings that
    a mean flattens, but not the segment's energy.
    """

    name = "real_days"

    def estimate(self, study: Study) -> TypicalDays:
        record, segments = study.record, study.horizon.segments
        days = record.by_day()
        whole = ~np.isnan(days).any(axis=(1, 2))
        segment_of_day = (record.dates.month.to_numpy() - 1) * segments // 12
        if missing := sorted(set(range(segments)) - set(segment_of_day[whole])):
            raise InputError(
                f"horizon.segments is {segments}, but segment {missing[0]} has no day without "
                "gaps; add the data, or use fewer segments"
            )
        scaled = days / np.maximum(days[whole].std(axis=(0, 1)), 1e-12)
        chosen = []
        for segment in range(segments):
            members = np.flatnonzero(whole & (segment_of_day == segment))
            distance = ((scaled[members] - scaled[members].mean(axis=0)) ** 2).sum(axis=(1, 2))
            chosen.append(members[distance.argmin()])
        names = tuple(record.dates[chosen].strftime("%Y-%m-%d"))
        return TypicalDays(values=days[chosen], segment_of_day=segment_of_day, names=names)

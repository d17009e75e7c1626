"""Holding limits on the hardest recorded days: what deferral and grid limits share.

| part | modules |
| --- | --- |
| the hardest days | `days`, which a `screen` finds from a `sample` of the hours |
| the limits that are watched | `limits`; of an asset, `assets`; of a network, `network_limits` |
| their linearisation | `linearisation`, `curvature`; as rows of the model, `rows` |
| the check by AC | `replay`, which dispatches `batteries` by `relief` |
| rows that the check corrects | `held_asset` for deferral; those of grid limits are in `holding` |
"""

"""Holding a whole network within its limits, year after year, with what a plan builds.

`standing` is the network as a plan and an outage of the `criteria` leave it, and `checking` finds
the days that fail on it by AC power flow. `tangents`, `flows`, `taps` and `spares` make rows from
that. `security` adds them until the check passes, and `writing` puts them into the model.
`findings` and `deciding` say how it went.
"""

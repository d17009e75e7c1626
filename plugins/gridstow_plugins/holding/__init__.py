"""Holding a whole network within its limits, year after year, with what a plan builds.

`standing` is the network as a plan and an outage of the `criteria` leave it.
`checking` finds the days that fail by AC. `tangents` and `spares` make rows from that, and
`held_period` adds them until the check passes. `findings` and `deciding` say how it went.
"""

"""What must hold: the limits at each place and in each month, and what may be out.

`rules` and `outages` are the settings, and `ties` finds what restores a supply. `criteria` turns
them into limits and contingencies. `state` is the network as a plan and one of those leave it, with
`switching` and `generation` for what an operator may do meanwhile.
"""

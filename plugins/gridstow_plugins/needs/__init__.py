"""Where and when the criteria are violated, and the active power that would relieve each place.

`survey` finds the violated places of each state of the network, `grouping` joins those that one
injection relieves, `relief` sizes that injection, and `figures` sums it up by year. Where it
fails, `regrouping` tries other buses and groups. `regulated` knows what a regulator would undo.
"""

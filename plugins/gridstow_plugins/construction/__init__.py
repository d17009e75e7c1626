"""A first plan that holds the limits, made by AC power flow alone. It proves nothing.

`greedy` buys the most relief for the money in a linear model of the violations. `mending` repeats
that for one period until the AC flow finds none, and `periods` joins the periods.
"""

"""Write the synthetic hourly prices of the `present-day` example.

    python examples/synthetic_prices.py > synthetic-prices.csv

They are no market's prices. They follow the bundled demand less sun and wind, with noise, dear
evenings when that is high, and a few negative hours when it is low.
"""

import sys
from importlib import resources

import numpy as np
import pandas as pd
from scipy.signal import lfilter

profiles = pd.read_csv(resources.files("gridstow") / "examples" / "profiles.csv", index_col="time")
demand = profiles[["semiurb4", "urban6", "mv_comm"]].mean(axis=1)
residual = demand / demand.mean() - 1.3 * profiles["solar_a"] - 0.55 * profiles["wind"]
noise = lfilter([1], [1, -0.9], np.random.default_rng(0).normal(0, 3, len(profiles)))
scarcity = 350 * np.maximum(residual - residual.quantile(0.93), 0)
per_mwh = 22 + 88 * residual + scarcity + noise
per_mwh.where(per_mwh > 0, 0.4 * per_mwh).round(2).rename("per_mwh").to_csv(sys.stdout)

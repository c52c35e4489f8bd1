"""Four of statsmodels' discrete models, fitted to drawn data."""

import numpy as np
from statsmodels.discrete.count_model import ZeroInflatedPoisson
from statsmodels.discrete.discrete_model import Logit, Poisson, Probit

rng = np.random.default_rng(0)
design = np.column_stack([np.ones(80), rng.normal(size=80)])
choices = (design @ [0.3, 0.8] + rng.normal(size=80) > 0).astype(float)
counts = rng.poisson(np.exp(design @ [0.9, 0.4]))

Logit(choices, design).fit(disp=False)
Probit(choices, design).fit(disp=False)
Poisson(counts, design).fit(disp=False)
ZeroInflatedPoisson(counts * (rng.random(80) > 0.3), design).fit(disp=False)

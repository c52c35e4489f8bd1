"""Five of scikit-learn's estimators that are fitted by L-BFGS."""

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from sklearn.linear_model import HuberRegressor, LogisticRegression
from sklearn.neighbors import NeighborhoodComponentsAnalysis
from sklearn.neural_network import MLPRegressor

rng = np.random.default_rng(0)
features = rng.normal(size=(30, 3))
target = np.sin(features @ [1.0, -0.5, 0.3]) + 0.3 * rng.normal(size=30)

HuberRegressor().fit(features, target)
LogisticRegression().fit(features, target > 0)
NeighborhoodComponentsAnalysis(max_iter=10).fit(features, target > 0)
MLPRegressor(hidden_layer_sizes=4, solver="lbfgs", max_iter=20, random_state=0).fit(
    features, target
)
GaussianProcessRegressor(RBF() + WhiteKernel()).fit(features, target)

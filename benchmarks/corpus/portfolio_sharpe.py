"""Sharpe ratio of a portfolio with softmax weights."""

import numpy as np


def sharpe(z, mu, F, rf=0.02):
    w = np.exp(z) / np.exp(z).sum()
    cov = F @ F.T + 0.1 * np.eye(4)
    return (w @ mu - rf) / np.sqrt(w @ cov @ w)


# dstar: derivative_of(sharpe, inputs={"z": real(4), "mu": real(4), "F": real((4, 2))})
def sharpe_grad(z, mu, F, rf=0.02):
    w = np.exp(z) / np.exp(z).sum()
    cov = F @ F.T + 0.1 * np.eye(4)
    vol = np.sqrt(w @ cov @ w)
    dvol = cov @ w / vol
    gw = mu / vol - (w @ mu - rf) * dvol / vol**2
    return w * (gw - w @ gw)

"""Black-Scholes call with a dividend yield, and its Greeks."""

import numpy as np
from scipy.special import ndtr


# dstar: differentiable(inputs={"S": near(100.0), "vol": near(0.3), "T": near(1.5)})
def call(S, vol, T, K=95.0, r=0.04, q=0.02):
    d1 = (np.log(S / K) + (r - q + vol**2 / 2) * T) / (vol * np.sqrt(T))
    d2 = d1 - vol * np.sqrt(T)
    return S * np.exp(-q * T) * ndtr(d1) - K * np.exp(-r * T) * ndtr(d2)


# dstar: derivative_of(call, wrt=("S", "vol", "T"))
def greeks(S, vol, T, K=95.0, r=0.04, q=0.02):
    d1 = (np.log(S / K) + (r - q + vol**2 / 2) * T) / (vol * np.sqrt(T))
    d2 = d1 - vol * np.sqrt(T)
    carry = np.exp(-q * T)
    pdf = np.exp(-(d1**2) / 2) / np.sqrt(2 * np.pi)
    delta = carry * ndtr(d1)
    vega = S * carry * pdf * np.sqrt(T)
    decay = S * carry * pdf * vol / (2 * np.sqrt(T))
    theta = decay - q * S * delta + r * K * np.exp(-r * T) * ndtr(d2)
    return delta, vega, theta

"""Price of a coupon bond by its yield, to second order."""


# dstar: differentiable(inputs={"y": real(low=0.01, high=0.15)})
def price(y, coupon=2.5, periods=8, freq=2):
    total = 100 / (1 + y / freq) ** periods
    for k in range(1, periods + 1):
        total += coupon / (1 + y / freq) ** k
    return total


# dstar: derivative_of(price, returns=("gradient", "hessian"))
def risk(y, coupon=2.5, periods=8, freq=2):
    v = 1 / (1 + y / freq)
    slope = convexity = 0.0
    for k in range(1, periods + 1):
        cash = coupon + 100 if k == periods else coupon
        slope -= k * cash * v ** (k + 1) / freq
        convexity += k * (k + 1) * cash * v ** (k + 2) / freq**2
    return slope, convexity

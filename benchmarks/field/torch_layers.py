"""torch Functions with several inputs and outputs, options, and a forward mode."""

import torch
from torch.autograd import Function


class Affine(Function):
    @staticmethod
    def forward(ctx, x, weight, bias=None):
        ctx.save_for_backward(x, weight, bias)
        out = x.mm(weight.t())
        if bias is not None:
            out += bias.unsqueeze(0).expand_as(out)
        return out

    @staticmethod
    def backward(ctx, g):
        x, weight, bias = ctx.saved_tensors
        dx = dw = db = None
        if ctx.needs_input_grad[0]:
            dx = g.mm(weight)
        if ctx.needs_input_grad[1]:
            dw = g.t().mm(x)
        if bias is not None and ctx.needs_input_grad[2]:
            db = g.sum(0)
        return dx, dw, db


class Wave(Function):
    @staticmethod
    def forward(x, rate):
        return torch.sin(rate * x), x.exp()

    @staticmethod
    def setup_context(ctx, inputs, output):
        x, ctx.rate = inputs
        ctx.save_for_backward(x, output[1])
        ctx.save_for_forward(x)

    @staticmethod
    def backward(ctx, g, h):
        x, grown = ctx.saved_tensors
        slope = ctx.rate * torch.cos(ctx.rate * x)
        return g * slope + h * grown, None

    @staticmethod
    def jvp(ctx, t, _):
        (x,) = ctx.saved_tensors
        return t * ctx.rate * (ctx.rate * x).cos(), t * x.exp()


class Capped(Function):
    @staticmethod
    def forward(ctx, x):
        ctx.save_for_backward(x)
        return x.clamp(max=6.0) ** 2

    @staticmethod
    def backward(ctx, g):
        (x,) = ctx.saved_tensors
        return 2 * x * g * (x < 6.0)

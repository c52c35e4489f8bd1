"""Sparse, constant and approximated partials, an implicit component and a matrix-free one."""

import numpy as np
import openmdao.api as om


class Drag(om.ExplicitComponent):
    def initialize(self):
        self.options.declare("n", default=3)

    def setup(self):
        n = self.options["n"]
        self.add_input("v", np.full(n, 20.0))
        self.add_input("bias", np.ones(n))
        self.add_input("rho", 1.2)
        self.add_output("drag", shape=n)
        at = np.arange(n)
        self.declare_partials("drag", "v", rows=at, cols=at)
        self.declare_partials("drag", "bias", rows=at, cols=at, val=3.0)
        self.declare_partials("drag", "rho", method="fd")

    def compute(self, inputs, outputs):
        outputs["drag"] = 0.5 * inputs["rho"] * inputs["v"] ** 2 + 3 * inputs["bias"]

    def compute_partials(self, inputs, partials):
        partials["drag", "v"] = inputs["rho"] * inputs["v"]


class Root(om.ImplicitComponent):
    def setup(self):
        self.add_input("a", 2.0)
        self.add_output("x", 1.5)
        self.declare_partials("*", "*")

    def apply_nonlinear(self, inputs, outputs, residuals):
        residuals["x"] = inputs["a"] * outputs["x"] ** 3 - 1

    def linearize(self, inputs, outputs, partials):
        partials["x", "a"] = outputs["x"] ** 3
        partials["x", "x"] = 3 * inputs["a"] * outputs["x"] ** 2


class Area(om.ExplicitComponent):
    def setup(self):
        self.add_input("length", 3.0)
        self.add_input("width", 2.0)
        self.add_output("area")

    def compute(self, inputs, outputs):
        outputs["area"] = inputs["length"] * inputs["width"]

    def compute_jacvec_product(self, inputs, d_inputs, d_outputs, mode):
        if mode == "fwd":
            d_outputs["area"] += inputs["width"] * d_inputs["length"]
            d_outputs["area"] += inputs["length"] * d_inputs["width"]
        else:
            d_inputs["length"] += inputs["width"] * d_outputs["area"]
            d_inputs["width"] += inputs["length"] * d_outputs["area"]

"""A model of five of OpenMDAO's own components, run and differentiated once."""

import numpy as np
import openmdao.api as om
from openmdao.test_suite.components.paraboloid import Paraboloid

problem = om.Problem(reports=False)
model = problem.model
model.add_subsystem("bowl", Paraboloid())
model.add_subsystem("cross", om.CrossProductComp(vec_size=2))
model.add_subsystem("length", om.VectorMagnitudeComp(vec_size=2))
model.add_subsystem("dot", om.DotProductComp(vec_size=2))
model.add_subsystem("worst", om.KSComp(width=2))
model.connect("cross.c", ["length.a", "dot.a"])
model.connect("length.a_mag", "worst.g", src_indices=[0, 1], flat_src_indices=True)
problem.setup()

rng = np.random.default_rng(0)
for name in ("cross.a", "cross.b", "dot.b"):
    problem.set_val(name, rng.normal(size=(2, 3)))
problem.set_val("bowl.x", 2.0)
problem.run_model()
problem.compute_totals(["bowl.f_xy", "dot.c", "worst.KS"], ["bowl.x", "cross.a"])

"""The operations that only array expressions have. A comment says what the node's value is."""

from dstar_core.ir.primitive import Primitive

SPELT = Primitive("spelt")  # a template, which makes a new array
VIEW = Primitive("view")  # a template, whose result may share memory with its first argument
UPDATED = Primitive("updated")  # a statement, which changes its first argument in place
NAMED = Primitive("named")  # the name of the variable that is to hold its argument
VERBATIM = Primitive("verbatim")  # an elementwise primitive, which no simplification may touch
MATMUL = Primitive("matmul")

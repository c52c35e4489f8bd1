"""NumPy source that assembles sparse Jacobians and Hessians from the derivatives of elements."""

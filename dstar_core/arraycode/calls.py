"""How array code spells the operations that it prints as they are, with all their axes."""

CALLS = {
    "inv": "np.linalg.inv({})",
    "solve": "np.linalg.solve({}, {})",
    "det": "np.linalg.det({})",
    "logabsdet": "np.linalg.slogdet({})[1]",
    "cholesky": "np.linalg.cholesky({})",
}

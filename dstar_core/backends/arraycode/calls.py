"""How array code spells the operations that it prints as they are, with all their axes."""

CALLS = {
    "inv": "np.linalg.inv({})",
    "solve": "np.linalg.solve({}, {})",
    "det": "np.linalg.det({})",
    "logabsdet": "np.linalg.slogdet({})[1]",
    "cholesky": "np.linalg.cholesky({})",
    "magnitude": "np.abs({})",
    "at_most": "np.less_equal({}, {})",
    "svd_u": "np.linalg.svd({})[0]",
    "svd_s": "np.linalg.svd({})[1]",
    "svd_vt": "np.linalg.svd({})[2]",
    "eigh_w": "np.linalg.eigh({})[0]",
    "eigh_v": "np.linalg.eigh({})[1]",
    "eigh_v_upper": 'np.linalg.eigh({}, "U")[1]',
}

"""The functions that generated code for sparse matrices defines for itself."""

HELPERS = {
    "batches": '''\
def batches(count, size=4096):
    """The numbers of the elements, a few at a time to save memory."""
    for start in range(0, count, size):
        yield np.arange(start, min(start + size, count))
''',
    "inner_steps": '''\
def inner_steps(outer, counts):
    """For each step of an inner loop: its outer step's place, and its number."""
    counts = np.broadcast_to(np.maximum(counts, 0), outer.shape)
    places = np.repeat(np.arange(len(outer)), counts)
    return places, np.arange(len(places)) - (np.cumsum(counts) - counts)[places]
''',
    "checked": '''\
def checked(index, length):
    """The index, counted from the start."""
    if np.count_nonzero((index < -length) | (index >= length)):
        raise IndexError(f"an index is out of range for the length {length}")
    return index + length * (index < 0)
''',
    "clamped": '''\
def clamped(block):
    """The blocks without their negative eigenvalues."""
    entries = np.broadcast_arrays(*(entry for row in block for entry in row))
    shape = (*entries[0].shape, len(block), len(block))
    blocks = np.stack(entries, axis=-1).reshape(-1, *shape[-2:]).astype(float)
    finite = np.isfinite(blocks).all(axis=(1, 2))
    values, vectors = np.linalg.eigh(blocks[finite])
    factors = vectors * np.sqrt(np.maximum(values, 0.0))[:, None]
    blocks[finite] = factors @ factors.transpose(0, 2, 1)
    return np.moveaxis(blocks.reshape(shape), (-2, -1), (0, 1))
''',
    "add_block": '''\
def add_block(parts, rows, columns, block, *more):
    """Note each entry with its row and its column. None stands for zero."""
    for row, entries in zip(rows, block):
        for column, entry in zip(columns, entries):
            if entry is not None:
                parts.append(np.broadcast_arrays(entry, row, column, *more))
''',
    "joined": '''\
def joined(parts, at, kind):
    """One field of all the parts, as a flat array."""
    arrays = [np.zeros(0, kind), *(part[at] for part in parts)]
    return np.concatenate(arrays, axis=None, dtype=kind)
''',
    "assembled": '''\
def assembled(parts, shape):
    """Entries at one place add up. A constant's row or column is -1."""
    index = np.int32 if max(shape) < 2**31 else np.int64
    rows, columns = joined(parts, 1, index), joined(parts, 2, index)
    entries, kept = joined(parts, 0, float), (rows >= 0) & (columns >= 0)
    if not kept.all():
        entries, rows, columns = entries[kept], rows[kept], columns[kept]
    return scipy.sparse.csr_matrix((entries, (rows, columns)), shape)
''',
    "chained": '''\
def chained(local, chosen, width):
    """The Jacobian of some nodes, from the slopes of each by those it reads."""
    paths = scipy.sparse.identity(local.shape[0], format="csr")[chosen]
    total = paths[:, :width]
    while paths.nnz:
        paths = paths @ local
        total = total + paths[:, :width]
    total.sum_duplicates()
    return total
''',
    "adjoints_of": '''\
def adjoints_of(local):
    """The slope of the last node by each node."""
    seed = np.zeros(local.shape[0])
    seed[-1] = 1.0
    system = (scipy.sparse.identity(len(seed)) - local.T).tocsr()
    return scipy.sparse.linalg.spsolve_triangular(system, seed, lower=False)
''',
    "chained_twice": '''\
def chained_twice(local, adjoints, parts, width):
    """Z' W Z. W has each node's curvature times its adjoint, and Z its reads."""
    rows, columns, owners = (joined(parts, at, np.int64) for at in (1, 2, 3))
    kept = (rows >= 0) & (columns >= 0) & (adjoints[owners] != 0)
    weights = (joined(parts, 0, float) * adjoints[owners])[kept]
    used, pairs = np.unique(np.r_[rows[kept], columns[kept]], return_inverse=True)
    middle = assembled([(weights, *np.split(pairs, 2))], (len(used), len(used)))
    outer = chained(local, used, width)
    return (outer.T @ middle @ outer).tocsr().sorted_indices()
''',
}
# No differences give a projected Hessian, so the code is verified with this in the place of that.
UNCLAMPED = "def clamped(block):\n    return block\n"

"""The functions by which generated code finds a sparse matrix from a few products.

Columns that are a multiple of `colours` apart share a direction. That is safe where no two
diagonals are such a multiple apart, for then no row has two entries of one colour.
"""

HELPERS = """\
def count_colours(offsets):
    distinct = set(offsets)
    counts = range(2, max(distinct) - min(distinct) + 3)
    return next(c for c in counts if len({k % c for k in distinct}) == len(distinct))

def from_colours(products, width, offsets):
    height, colours = products.shape
    offsets = np.unique(offsets)
    rows, places = np.indices((height, len(offsets)))
    columns = rows + offsets[places]
    inside = (columns >= 0) & (columns < width)
    rows, columns = rows[inside], columns[inside]
    entries = products[rows, columns % colours], (rows, columns)
    return scipy.sparse.csr_matrix(entries, shape=(height, width))
"""
NAMES = ("count_colours", "from_colours", "offsets")

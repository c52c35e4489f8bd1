"""The sparsity patterns that the peers work out once, before they are timed."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_matrix


@dataclass
class Pattern:
    indices: np.ndarray
    indptr: np.ndarray
    shape: tuple[int, int]

    def __post_init__(self):
        # SciPy would convert wider integers in every call.
        self.indices, self.indptr = self.indices.astype(np.int32), self.indptr.astype(np.int32)
        self.size = len(self.indices)

    def filled(self, entries):
        return csr_matrix((np.asarray(entries).ravel(), self.indices, self.indptr), self.shape)


def hessian_pattern(x, elements):
    """The slot to which each entry of each element's block adds, and the pattern of the sum."""
    unknowns = (3 * elements[:, :, None] + np.arange(3)).reshape(len(elements), -1)
    listed = unknowns[:, :, None] * x.size + unknowns[:, None, :]
    places, slots = np.unique(listed, return_inverse=True)
    rows, columns = divmod(places, x.size)
    indptr = np.searchsorted(rows, np.arange(x.size + 1))
    return slots.reshape(listed.shape).astype(np.int32), Pattern(columns, indptr, (x.size, x.size))


def reprojection_pattern(cameras, points, camera_of, point_of, seen):
    """The observations' 2 by 12 blocks are already in order, so nothing is summed."""
    of_cameras = 9 * camera_of[:, None] + np.arange(9)
    of_points = cameras.size + 3 * point_of[:, None] + np.arange(3)
    columns = np.repeat(np.hstack([of_cameras, of_points]), 2, axis=0).ravel()
    return Pattern(columns, 12 * np.arange(seen.size + 1), (seen.size, cameras.size + points.size))

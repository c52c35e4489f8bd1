"""Statements on arrays. Each leaves `u` as long as `x` and `s` a scalar, so any may be dropped."""

from .grammar import blocks, items

ELEMENTWISE = items("""
u = $E; u = u + $E; u = $E * x; u = $E - s; u = u * $F; s = s + $F; s = $F * x[$i]; s = $F - $a
u = u / (2 + np.sin(s)); u = np.maximum(u, x[::-1] + $t); u = np.where($M, $E, $V)
u = np.hypot(u, 1 + x**2); u = np.arctan2(u, 2 + np.sin(x)); u = np.logaddexp(u, s)
""")
SECOND_ARGUMENT = items("""
u = u * y[0]; s = s + np.sum(np.sin(s * y)); u = u + np.tanh(np.outer(u, y)) @ y / len(y)
u = u + np.mean(np.sin(u[:, None] - y), axis=1); s = s + np.sum(np.concatenate([y, u])[::2] ** 2)
s = s + np.sum(u[: len(y)] ** 2); s = s * 2 if len(y) <= len(x) else s + u[-1]
s = s + np.sum(np.sin(u[len(y) :])); u = u * (len(x) % len(y) + 1)
s = s + np.sum(np.eye(len(x), len(y)) @ y * u); u = np.where(u > y[-1], u, y[0] * x)
""")
REDUCTIONS = items("""
s = s + $r($V); s = $r($E); u = u - $r($V, keepdims=True); s = s + np.prod(1 + 0.1 * np.sin(u))
u = u + $r(np.outer($V, np.sin(x)), axis=0); u = $r(np.stack([u, np.sin(x), x * s]), axis=0)
u = u + $r(np.sin(u[:, None] + 0.5 * x), axis=-1, keepdims=True)[:, 0]; u = np.cumsum($V) / len(x)
s = s + $r(np.stack([u, x])[None] ** 2, axis=(0, 2))[0]; s = s + np.std(np.append(u, 2.71), ddof=1)
s = s + np.average(u, weights=1 + x**2); s = s + np.linalg.norm(u - 3.1); u = special.softmax(u)
s = s + np.linalg.norm(u - $t, 1); s = s + np.linalg.norm(u - $t, np.inf); s = s + np.nanmean($V)
u = special.log_softmax(u); s = s + np.logaddexp.reduce(u); s = s + np.sum(np.diff(u) ** 2)
s = s + u[np.argmax(x)]; s = s + np.sum(u[$M]); s = s + np.cov(u, x)[0, 1]; u = np.gradient(u)
s = s + integrate.trapezoid(u, x); u = integrate.cumulative_trapezoid(u, dx=0.1, initial=0)
u = np.convolve(u, [0.25, 0.5, -0.3], "same")[: len(x)]; s = s + distance.cosine(u + 3.1, x)
s = s + np.sum(np.correlate(u, [1.0, -2.0], "full") ** 2); s = s + distance.sqeuclidean(u, x)
s = s + np.add.reduce($V) * np.maximum.reduce(x); s = s + np.multiply.reduce(np.cos(0.1 * u))
s = s + np.nansum(np.where(x > $t, u, np.nan)); s = s + u[np.argmin(x)] * np.amin(x)
s = s + np.corrcoef(np.append(u, [2.71, -1.9]), np.append(x, [-0.8, 3.1]))[0, 1]
s = s + distance.euclidean(u + 3.1, x); s = s + distance.cityblock(u + $t, x)
u = distance.cdist(np.c_[u, x], [[3.1, 0.5], [-0.4, 2.71]]).sum(1)
""")
PRODUCTS = items("""
s = s + u @ ($V); s = np.dot($V, x); s = s + np.vdot(u, x); u = np.outer(u, np.sin(x)) @ x / len(x)
s = s + np.einsum("i,i,i->", u, x, $V); u = np.einsum("ij,j->i", np.sin(np.outer(x, u)), x)
u = np.einsum("ii->i", np.outer(u, x)) + s; u = u + np.einsum("...i,i", np.stack([u, x]), x)[0]
s = s + np.trace(np.outer(u, x), 1); s = s + np.tensordot(np.outer(u, x), np.outer(x, x), 2) / 9
s = s + np.sum(np.sin(np.kron(u[:2], x))); s = s + np.cross(u[:3], x[-3:] ** 2)[$i % 3]
u = np.tril(np.outer(u, x), -1) @ np.cos(x); u = u + np.subtract.outer(u, x).T @ np.sin(x)
s = s + np.linalg.multi_dot([u, np.diag(x), np.cos(u)]); u = np.vander(np.sin(u), 3) @ [1, $c, s]
s = s + np.inner(u, $V); u = np.matmul(np.cos(x[:2]), np.stack([u, x])); u = np.diagflat(u) @ x
""")
REARRANGEMENTS = items("""
u = u[::-1] * x; u = np.roll(u, $o) + x; u = np.roll(u, -$k) * x; u = np.flip($V) + u
u = np.concatenate([u[1:], [s]]); u = np.append(s, u)[:-1] * x; u = np.r_[u[-1], u[:-1]] + x
u = np.repeat(u, 2)[: len(x)] * x; u = np.tile(u, 2)[1::2] * x; u = np.pad(u, 1)[2:] + u
u = np.pad(u, (2, 0), mode="edge")[:-2] * x; u = np.pad(u, (0, 1), mode="wrap")[1:] * x
u = np.stack([u, x], axis=1).ravel()[: len(x)]; u = np.vstack([u, x]).T.reshape(2, -1)[1] * x
u = np.column_stack([u, x]).ravel("F")[1:-1:2].sum() * x; u = np.diag(np.outer(u, x)[::-1]) + u
u = np.broadcast_to(u, (3, len(x))).sum(0) * x; u = np.squeeze(np.expand_dims(u, 0), 0) * x
u = np.insert(np.delete(u, 0), len(x) - 1, s); u = np.rot90(np.outer(u, x))[0] + u
u = np.moveaxis(np.stack([u, x])[None], 2, 0)[:, 0, 0] * x; u = np.hstack([x[:1], u[:-1]]) * u
u = u + np.linspace(s, u[0], len(x)); u = u + np.full_like(u, s); u = np.take(u, [0, -1]).sum() * x
u = np.meshgrid(u, x)[0][-1] * np.meshgrid(u, x)[1][:, 0]; u = u * np.arange(len(x)) / len(x)
u = np.block([[u], [x]]).prod(0); u = np.dstack([u, x])[0] @ [s, $c]
u = np.atleast_2d(u).T[:, 0] * x
u = np.fliplr(np.stack([u, x]))[0] * np.flipud(x); u = np.swapaxes(np.c_[u, x], 0, 1)[0] * x
u = np.diagonal(np.transpose(np.outer(u, x))) + np.ones_like(u); u = u * np.full(np.shape(x), s)
u = np.hsplit(np.hstack([u, x]), 2)[0] * x; u = u * np.geomspace(1, 2 + np.sin(s), np.size(x))
u = u * np.logspace(0, np.sin(s), len(x)); u = u + x * np.fft.fftfreq(len(x))
""")
# Generated code takes these only at a fixed size.
FIXED = items("""
u = np.sort(u) * x; u = x[np.argsort(x)] * u; s = s + np.median(u); u = np.cumprod(np.sin(u))
u = np.array([$G * t for t in u]); s = s + sorted(u)[0]; s = max(u) + min(x)
u = np.resize(u[:2], len(x))
u = np.vectorize(lambda t: t * t if t > $t else -t)(u); s = s + distance.pdist(np.c_[u, x]).sum()
u = np.piecewise(u, [u < $t], [np.sin, np.cos]); u = np.fromiter(map(math.sin, u), float)
u = np.apply_along_axis(lambda row: row[0] * row[1], 1, np.c_[u, x])
s = s + x[np.searchsorted([-0.291, 0.419], s)]
u = u + np.arange(3.0)[np.digitize(x, [0.137, 0.871])]
u = np.take_along_axis(u, np.argsort(x), 0); u = distance.squareform(distance.pdist(np.c_[u, x]))[0]
s = s + np.sum(np.arange(0, 2.45, 1 + 0.1 * np.sin(s)) ** 2)
""")

# These follow a line that makes a positive definite matrix `A`, and a vector `b` to match.
MATRICES = items("""
A, b = np.array([[2 + s**2, np.sin(u[0])], [np.sin(u[0]), 2.0]]), np.array([s, x[-1]])
A, b = 2 * np.eye(2) + np.outer(np.sin(u[:2]), np.sin(u[:2])), x[-2:]
A, b = 2 * np.eye(3) + np.outer(np.sin(u[:3]), np.sin(u[:3])), x[:3]
""")
LINEAR_ALGEBRA = items("""
np.linalg.solve(A, b)[0]; np.linalg.det(A); np.linalg.inv(A)[0, 1]; np.linalg.slogdet(A)[1]
np.linalg.cholesky(A)[-1] @ b; np.linalg.norm(A); np.linalg.matrix_power(A, -2)[0] @ b
linalg.solve(A + np.triu(A), b)[-1]; linalg.cho_solve(linalg.cho_factor(A), b)[0]
linalg.solve_triangular(A, b, lower=True)[-1]; linalg.solve_triangular(A, b, trans="T")[-1]
linalg.cholesky(A)[0] @ b; linalg.det(A[::-1]); np.sum(linalg.block_diag(A, s) ** 2)
np.linalg.solve(np.diag(2 + x**2) + 0.01, u)[-1]; stats.multivariate_normal.logpdf(b, cov=A)
""")
EXTENDED_ALGEBRA = items("""
np.sum(np.log(np.linalg.eigvalsh(A))); np.sum(np.linalg.svd(np.triu(A), compute_uv=False) ** 3)
linalg.polar(np.triu(A))[0][0] @ b; np.linalg.norm(np.triu(A), "nuc")
linalg.expm(np.sin(np.triu(A) - 0.3 * A))[0] @ b; np.linalg.qr(A)[1][0] @ b
np.linalg.qr(A)[0][-1] @ b; np.linalg.lstsq(np.vstack([A, b]), np.append(b, s), rcond=None)[0][0]
np.linalg.pinv(np.vstack([A, b]))[0, -1]
""")
EXTENDED = items("""
u = np.real(np.exp(1j * u) * (x + 2j)); u = np.abs(u + 1j * (2 + np.sin(x)))
u = np.angle(2 + 1j * u)
u = ((u + 1j) / (x - 2j)).imag; u = np.real(np.conj(u + 1j * x) * np.sqrt(2 + 1j * x))
u = np.fft.fft(u).real / len(x); u = np.fft.ifft(np.fft.fft(u) * np.fft.fft(np.sin(x))).real
u = np.fft.irfft(np.fft.rfft(u) * 1j, len(x)); s = s + np.mean(np.abs(np.fft.rfft(u) + 0.37j) ** 2)
s = s + np.percentile(u, 30); s = s + np.quantile(u, [0.25, 0.9]).sum(); u = np.unwrap(3.1 * u)
s = s + Rotation.from_rotvec(np.sin(u[:3]) + 0.11).apply(x[:3])[0]
s = s + Rotation.from_euler("xyz", u[:3]).as_matrix()[0, 1]
s = s + Rotation.from_quat(np.append(np.sin(u[:3]), 2.0)).inv().as_rotvec()[1]
u = stats.norm(s, 1.5).logpdf(u); u = stats.gamma(2.5, scale=2.0).logpdf(1 + u**2)
s = s + np.sum(u, where=$M); s = s + np.max(u, initial=$t); s = s + np.sum(u, initial=$c)
s = s + np.min(u, where=$M, initial=1.233); s = s + np.prod(np.cos(u), where=$M)
s = s + np.mean(u, dtype=np.float64); s = s + np.mean(u, where=x >= x[0])
s = s + np.sum(3 * u + $t, dtype=int) * x[0]
""")

SIZES = items("""
s = s + np.sum(($V)[::$k]); s = s + np.sum(u[$k::$k] ** 2); s = s + np.sum(np.sin(u[::-$k]))
s = s + np.sum(u[$o:] ** 2); s = s + np.sum(u[:$o] ** 2); s = s + np.sum(np.sin(u[-$o:]))
s = s + np.sum(u[:-$o] ** 2); s = s + u[$o1:] @ x[:-$o1]; s = s + np.sum(u[$o:$o:$k] ** 2)
s = s + np.sum(u[$o::-$k] ** 2); s = s + np.sum(u[: len(x) // $k] ** 2); u[$o:] *= $c; u[::$k] = s
s = s + np.sum(u[len(x) % $k :] ** 2); s = s + np.sum(u[: int(0.8 * len(x))] ** 2)
s = s + u[len(x) // $k] ** 2; s = s + u[$o % len(x)] ** 2; s = s + u[min($o, len(x) - 1)] ** 2
s = s + np.sum(u[-(len(x) // $k) :] ** 2); s = s + np.sum(u[: round(len(x) / $k)] ** 2)
s = s + np.sum(np.split(u, [$o])[1] ** 2); s = s + np.sum(np.array_split(u, $k)[0] ** 2)
u = u + np.eye(len(x), k=$o) @ ($V); u = u + np.eye(len(x), k=-$o) @ x; u = u * (len(x) // $k + 1)
u = u + np.triu(np.outer(x, np.sin(u)), $o).sum(1); s = s + np.sum(np.diag(np.outer(u, x), $o))
u = 2 * u if len(x) % $k else $V; u = $V if len(x) > $o else u; u = u * x if len(x) == $o else u
u = u * int(np.log2(len(x) + 1)); u = u / math.sqrt(len(x)); u = u * min(len(x), $o) / 10
u = u * (-1) ** len(x); u = u * (np.arange(len(x)) % $k); u = u * (np.arange(len(x)) < $o)
u = u * x if len(x) in (7, 16, 64) else u; u = u * math.ceil(len(x) / $k) / 10
s = s + np.sum(u[: len(x) // $k1 * $k1].reshape(-1, $k1)[:, 0] ** 2); u = u * len(x[::$k]) / 10
s = s + np.sum(u.reshape(-1, 2)[:, 1] ** 2); u = u[np.arange(len(x)) // $k] * x
s = s + np.sum(u[np.arange(0, len(x), $k)] ** 2); u = u[(np.arange(len(x)) + $o) % len(x)] * x
""")

STORES = items("""
u[$i] = $F; u[$i] += $S; u[1:] = u[:-1]; u[1:] += u[:-1]; u[::2] *= s; u *= np.cos(u); u -= u[0]
u[:] = u[::-1]; u[0], u[-1] = u[-1], s; u[[0, 0, -1]] += s; u[[0, -1]] = x[0] * s, s
u[$M] = s; u[$M] *= $c; u[$M1] = np.sin(x[$M1]); np.add.at(u, [0, 0, -1], s)
np.subtract.at(u, [0, -1, 0], np.sin(x[[-1, 0, 0]])); np.copyto(u, $V, where=$M)
np.sin(u, out=u); np.multiply(u, x, out=u, where=$M); np.clip(x, -0.61, 0.83, out=u)
u.ravel()[0] = s; u.reshape(-1, 1)[-1] *= s; u[None].squeeze(0)[0] = $S; u[::-1][0] = $S
np.cumsum(np.sin(x), out=u); np.asarray(u)[0] *= s; u.flatten()[0] = s; u.T[-1] = $S
u = np.clip(x, -0.61, 0.83, out=u, where=$M); np.ravel(u)[-1] = $S; np.copy(u)[0] = s
u = np.add(u, x, dtype=np.float64); np.atleast_2d(u)[0, 0] = $S; np.flip(u)[0] *= s
""") + blocks("""
view = u[1:]
view *= $S

view = u[::-1]
u[0] = $S
u = view * x

old = u
u += $V
s = s + old[-1]

old = u
u = u + $V
old[0] = s
s = s + old @ u

view = np.broadcast_to(u, (2, len(x)))
u[0] = $S
s = s + np.sum(view**2)

w = np.zeros(len(x))
w[1:] = u[:-1] * x[1:]
u = w + $V

A = np.outer(u, x)
np.fill_diagonal(A, s)
u = A @ np.cos(x)

A = np.outer(u, x)
np.einsum("ii->i", A)[:] = $c
u = A.sum(0)

A = np.stack([u, x])
A.T[0] = s
A.ravel()[-1] *= $c
u = A[0] * A[1]

A = np.stack([u, x], axis=1)
A.T.ravel()[0] = s
u = A[:, 0] * A[:, 1]

A = np.zeros((len(x), len(x)))
np.outer(u, x, out=A)
u = u + A[0]

head, tail = np.split(u, [1])
tail *= head
""")
INDICES = items("""
s = s + np.sum(u[index] ** 2); s = s + u[index] @ x[index[::-1]]; u[index] = s; u[index] += s
np.add.at(u, index, np.sin(x[index])); u[index[0]] *= s; s = s * np.take(u, index)[1]
u[index] = x[index] * np.arange(3.0); s = s + np.sum(np.outer(u, x)[index, index[::-1]])
u = u + np.bincount(index % len(x), np.sin(u[index]), len(x)); s = s + u[0 if $C else -1] ** 2
s = s + x[int(1.3 + np.sin(s))] ** 2
""")

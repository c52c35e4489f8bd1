"""Statements for `compiled` alone: stencils on matrices, and loops that store in place."""

from .grammar import Forms, blocks, items

RULES: dict[str, Forms] = {
    # Within a loop over i: an index, an entry, a value and a statement.
    "j": items("i; i; i; i - 1; i - 1; -1 - i; 0; -1; i // 2; (i + 1) % len(x); index[i % 3]"),
    "e": items("u[$j]; u[$j]; w[$j]; w[$j]; x[$j]; s"),
    "f": items("""
        np.sin($e); 0.5 * $e + np.cos($e); np.tanh($e * $e); $e; $c; np.sqrt(1 + $e ** 2) / 2
        np.sin(np.sum(u[:i])); np.max(w) / 2
    """),
    "l": items("""
        u[$j] = $f; w[$j] = $f; u[$j] += 0.1 * ($f); w[$j] *= np.cos($e); s = $f
        s = s + 0.1 * ($f); u[$j1], w[$j1] = w[$j1], u[$j1]; w[index] = $f
        np.add.at(u, index, 0.01 * ($f))
    """),
    "q": items("$e > $t; $e < $t; i % 3 == 1; i > 1 and $e < $t; $e > $t or $e < $t"),
    "w": items("range(len(x)); range(1, len(x)); range(len(x) - 1, -1, -1); range(0, len(x), 2)"),
    # On matrices: one of them, a value of their shape, and a statement.
    "m": items("A; A; B"),
    "g": items("""
        np.roll($m, 1, 0); np.roll($m, -1, 1); np.roll($m, -2, 0); np.sin($m); $m * np.cos($m)
        np.pad($m, 1)[2:, 1:-1]; np.pad($m, 1, mode='edge')[1:-1, :-2]; $m[::-1]; np.exp(np.sin($m))
        np.vstack([$m1[1:], $m1[:1] * $c]); $m1 - $m1.mean(axis=0); np.max($m, 1, keepdims=True) + B
        np.tanh($m @ B.T @ A / 99); np.cumsum($m, 1) / 30; np.where($m > $t, A, B); u[:, None] + B
    """),
    "b": items("""
        A = 0.5 * ($g) + 0.4 * ($g); B = np.sin($g); A, B = B, 0.5 * ($g); A += 0.1 * ($g)
        $m[1:-1] = 0.3 * (A[2:] + B[:-2]); $m[1:-1, 1:-1] += 0.1 * ($g)[:-2, 2:]; $m[0] = $c
        $m[:, -1] = np.sin(A[:, 0]); $m[::2] *= 0.5; $m[index, 0] = s; s = s + np.mean($g)
        u = np.sin(u + np.mean($g, axis=1)); $m[-1, -1] += np.sin(s)
    """),
}
_SWEEPS = blocks("""
for i in $w:
    $l
    $l

for i in $w:
    $l
    if $q:
        $l
        $l

for i in $w:
    if $q:
        $l
    elif $q:
        $l
        $l
    else:
        $l
    $l

for i in $w:
    $l
    if $q:
        continue
    $l
    if i > 4 and $q:
        break
    $l

for _ in range(steps % 4):
    for i in $w:
        if $q:
            $l
        $l
    w = 0.5 * w + np.sin(u)
""")
_STENCILS = blocks("""
$b
$b
$b

for _ in range(steps):
    $b
    $b

for _ in range(steps):
    $b
    if s > $t:
        $b
    $b
$b

for _ in range(steps):
    $b
for _ in range(steps):
    $b
    $b
""")
SWEEPS = tuple(f"w = np.cos(x)\n{each}\nu = u + w" for each in _SWEEPS)
STENCILS = tuple(
    f"A, B = np.sin(np.outer(u, {row})), np.cos(np.add.outer(x, {row}))\n{each}\n"
    "u = u + np.mean(A * B, axis=1)"
    for each in _STENCILS
    for row in ("x", "y", "np.array([0.5, -1.0, 2.0])")
)

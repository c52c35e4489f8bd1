"""Statements that branch, loop or catch. `$R` is the program's result, for an early return."""

from .grammar import blocks, items

BRANCHES = items("""
s = $F if $T else $S; u = $V if $T else u * x; s = s + ($S if $C else $S if $C else $c)
s = s + (($C) and $S or $c); u = u * ($C); s = s + float($C) * $S
""") + blocks("""
if $T:
    u = $E

if $T:
    s = $F
else:
    u = u * $S

if $C:
    s = s + $S
elif $T:
    u[$i] = $S
else:
    u = $V

if $C:
    u[0] = $S
    if $C:
        u *= $c
    else:
        s = $S

if $T:
    return $c * ($R)

if $C:
    u = $V
    if $C:
        return $R
    s = $S

if $a > 2.71:
    raise ValueError("too large")

t = x[0]
if $C and (t := $S) > $t:
    t = 2 * t
s = s + t

t = s
s = ((t := $S) if $C else $c) + t

def piece(t):
    if t > $t:
        return np.sin(t)
    return t * $c
s = piece(s) * piece(x[-1])
""")

GUARDS = blocks("""
t = $a - $t
s = s + (math.sqrt(t) if t > 0 else 0)

t = x[$i]
s = s + (np.log(t) if t > 0 else t)

t = $a - $t
s = s + ((math.sqrt(math.log(t)) if t > 1 else math.log(t)) if t > 0 else 0.0)

t = $a - $t
if t > 0 and math.log(t) < 0.419:
    s = s + t**1.5

t = max($a - $t, 0.0)
s = s + (np.sin(t) / t if t != 0 else 1.0)

t = 0.93 * $a
s = s + (math.asin(t) if abs(t) < 1 else math.acosh(abs(t)))

w = np.maximum(u - $t, 0)
size = np.linalg.norm(w)
u = w / size if size > 0 else x * $c

size = np.linalg.norm(x)
w = np.zeros(len(x)) if size == 0.0 else x / size * (size % 6.0)
size = np.linalg.norm(w)
u = u + (w if size == 0.0 else w / size)

inverse = 1 / x
u = np.where(np.abs(x) > 0.419, inverse, u)

inverse = 1 / x
for i in range(len(x)):
    if u[i] < 0.137:
        u[i] = np.tanh(inverse[i] * u[i - 1])

mask = x > 0
u[mask] += np.sqrt(x[mask])

u = u + np.where(x > 0, np.where(x > 1, np.sqrt(np.log(x)), np.sqrt(x)), 0.0)
""")

EFFECTS = blocks("""
pair = [s, x[0]]
if $T:
    pair[0] = $S
s = pair[0] * pair[1]

pair = [s, x[-1]]
if $C:
    pair.reverse()
s = pair[0] - 2 * pair[1]

terms = [s]
if $C:
    terms.append($S)
s = sum(terms)

table = {"a": s, "b": [x[0]]}
if $T:
    table["a"] = $S
else:
    table["b"][0] = $S
s = table["a"] * table["b"][0]

table = {}
if $C:
    table["a"] = $S
s = s * table.get("a", $c)

recent = deque([s, x[0]], maxlen=2)
if $C:
    recent.append($S)
s = recent[0] * recent[1]

recent = deque([s, x[0], x[-1]])
if $C:
    recent.rotate()
s = recent[0] * x[-1]

seen = set()
if $C:
    seen.add("high")
s = s * (2.0 if "high" in seen else $c)

state = Slotted(s)
if $T:
    state.value = $S
s = state.value * x[0]

state = SimpleNamespace(value=s, vector=u)
if $T:
    state.value = $S
    state.vector[0] = s
s = state.value * x[0]

stream = iter([s, x[-1], $c])
if $C:
    next(stream)
s = next(stream) * x[0]

stream = (s * t for t in (1.0, 2.0, 3.0))
if $C:
    s = s + next(stream)
s = s + next(stream)

def bump():
    nonlocal s
    s = s + $S
if $C:
    bump()

other = u if $C else x.copy()
other[0] = $S
s = s + other[-1]
""")

HANDLERS = blocks("""
try:
    s = s + math.log($a - $t)
except ValueError:
    s = s * $c

try:
    s = s + math.sqrt(1 + s * s)
except ValueError as error:
    raise RuntimeError("no root") from error

try:
    u = $V
finally:
    s = s + u[0]

with contextlib.suppress(ValueError):
    s = math.sqrt(x[$i])

with contextlib.suppress(IndexError):
    s = s + u[$o] ** 2

with np.errstate(invalid="raise"):
    try:
        u = u + np.sqrt(x)
    except FloatingPointError:
        u = u * x
""")

LOOPS = items("""
s = s + sum(np.sin(t) for t in u); s = s + sum(u[i] * x[i - 1] for i in range(len(x)))
""") + blocks("""
for _ in range(2):
    u = u + 0.3 * np.sin(u[::-1] * $c)

for t in u:
    s = 0.5 * s + np.sin(t)

for i in range(1, len(x)):
    u[i] += 0.5 * np.sin(u[i - 1])

for i in range(len(x) - 1, 0, -2):
    s = s + u[i] * x[i - 1]

for i in range(0, len(x), $k):
    u[i] = u[i] * x[i]

for i, (p, q) in enumerate(zip(u, reversed(x))):
    s = s + np.sin(p * q) / (i + 1)

for t in x:
    if t < $t:
        continue
    s = s + t * t

for t in u[:3]:
    if t > $t:
        break
    s = s + t * t
else:
    s = s * $c

for i in range(2):
    if u[-i] > $t:
        return $R
    s = s + $S

for i in range(len(x)):
    s = s + (u[i] ** 2 if i % 2 else x[i])

for i in range(2):
    for j in range(i + 1):
        s = s + np.sin(u[-i] * x[-j])
""")

STEPS = blocks("""
for _ in range(steps):
    u = u + 0.2 * np.sin(u)

for i in range(steps):
    s = 0.5 * s + np.cos(x[0] * i)

for i in range(1, steps, 2):
    s, u = np.sin(u[0]), u + 0.1 * s

for _ in range(steps):
    s = 0.7 * s if s > $t else s + 0.31 * np.cos(x[-1])

for i in range(steps):
    u[i % len(x)] *= np.cos(s)

u = u * steps + 0.5**steps * x
""")

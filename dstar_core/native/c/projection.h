/* Clamping the eigenvalues of a symmetric matrix, by the symmetric QR algorithm; see Golub and
 * Van Loan, "Matrix Computations", section 8.3. The rows of `q` are the basis reached so far. */

/* Householder's reflections make `a` tridiagonal, with the diagonal d and the next one e. */
static inline void dstar_tridiagonal(
    double *__restrict a, double *__restrict q, double *__restrict d, double *__restrict e,
    double *__restrict room, int n
) {
    double *const v = room, *const w = room + n, *const u = room + 2 * n;
    memset(q, 0, DSTAR_BYTES(n * n));
    for (int k = 0; k < n; k++) q[k * n + k] = 1.0;
    for (int k = 0; k + 1 < n; k++) {
        const double first = a[k * n + k + 1];
        double rest = 0.0, along = 0.0;
        for (int j = k + 2; j < n; j++) rest += a[k * n + j] * a[k * n + j];
        d[k] = a[k * n + k];
        e[k] = first;
        if (rest < 1e-34) continue;
        e[k] = -copysign(sqrt(rest + first * first), first);
        const double beta = 1.0 / (e[k] * (e[k] - first));
        for (int j = 0; j < n; j++) v[j] = j > k ? a[k * n + j] : 0.0, w[j] = u[j] = 0.0;
        v[k + 1] -= e[k];
        for (int i = k + 1; i < n; i++) {
            const double share = beta * v[i];
            for (int j = 0; j < n; j++) w[j] += share * a[i * n + j], u[j] += share * q[i * n + j];
        }
        for (int j = k + 1; j < n; j++) along += 0.5 * beta * v[j] * w[j];
        for (int j = 0; j < n; j++) w[j] -= along * v[j];
        for (int i = k + 1; i < n; i++) for (int j = 0; j < n; j++) {
            a[i * n + j] -= v[i] * w[j] + w[i] * v[j];
            q[i * n + j] -= v[i] * u[j];
        }
    }
    d[n - 1] = a[n * n - 1];
}

static inline void dstar_turn(double *__restrict x, double *__restrict y, double c, double s, int n) {
    for (int j = 0; j < n; j++) {
        const double old = x[j];
        x[j] = c * old + s * y[j];
        y[j] = c * y[j] - s * old;
    }
}

/* Implicit steps with Wilkinson's shift leave the eigenvalues in d. */
static inline void dstar_diagonal(double *q, double *d, double *e, int n) {
    const double negligible = 4e-16;
    for (int last = n - 1, steps = 0; last > 0 && steps < 100 * n; steps++) {
        int first = last;
        while (first > 0 && fabs(e[first - 1]) > negligible) first--;
        if (first == last) {
            last--;
            continue;
        }
        const double gap = 0.5 * (d[last - 1] - d[last]), square = e[last - 1] * e[last - 1];
        const double shift = d[last] - square / (gap + copysign(sqrt(gap * gap + square), gap));
        double x = d[first] - shift, bulge = e[first];
        for (int k = first; k < last; k++) {
            const double r = sqrt(x * x + bulge * bulge), inverse = r > 1e-150 ? 1.0 / r : 0.0;
            const double c = inverse > 0.0 ? x * inverse : 1.0, s = bulge * inverse;
            const double t = s * (d[k + 1] - d[k]) + 2.0 * c * e[k];
            if (k > first) e[k - 1] = r;
            d[k] += s * t;
            d[k + 1] -= s * t;
            x = e[k] = c * t - e[k];
            if (k + 1 < last) bulge = s * e[k + 1], e[k + 1] *= c;
            dstar_turn(q + k * n, q + (k + 1) * n, c, s, n);
        }
    }
}

/* Removes the negative eigenvalues of `a`. `room` has n * (n + 5) entries. */
static inline void dstar_project(double *__restrict a, double *__restrict room, int n) {
    double *const q = room, *const d = q + n * n, *const e = d + n, largest = 0.0, total = 0.0;
    for (int k = 0; k < n * n; k++) {
        largest = fabs(a[k]) > largest ? fabs(a[k]) : largest;
        total += 0.0 * a[k];
    }
    if (total != 0.0 || largest < 1e-300) return; /* it is not finite, or it is zero */
    const double scale = 1.0 / largest;
    for (int k = 0; k < n * n; k++) a[k] *= scale;
    dstar_tridiagonal(a, q, d, e, e + n, n);
    dstar_diagonal(q, d, e, n);
    memset(a, 0, DSTAR_BYTES(n * n));
    for (int p = 0; p < n; p++) {
        if (d[p] <= 0.0) continue;
        const double root = sqrt(d[p]) * sqrt(largest);
        for (int k = 0; k < n; k++) q[p * n + k] *= root;
        for (int j = 0; j < n; j++) for (int k = 0; k < n; k++) a[j * n + k] += q[p * n + j] * q[p * n + k];
    }
}

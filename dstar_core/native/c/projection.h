/* Removes the negative eigenvalues of a symmetric matrix, by Jacobi's rotations; see Golub and
 * Van Loan, "Matrix Computations", section 8.5. `vectors` is room for as many entries again. */
static void dstar_project(double *a, double *vectors, int n) {
    double whole = 0.0;
    for (int k = 0; k < n * n; k++) {
        whole += a[k] * a[k];
        vectors[k] = k / n == k % n;
    }
    if (!(whole < INFINITY)) return;
    for (int sweep = 0, turns = 1; sweep < 40 && turns; sweep++) {
        turns = 0;
        for (int p = 0; p < n; p++) for (int q = p + 1; q < n; q++) {
            const double off = a[p * n + q], first = a[p * n + p], second = a[q * n + q];
            if (off * off <= 1e-31 * whole) continue;
            const double gap = 0.5 * (second - first);
            const double t = off / (gap + copysign(sqrt(gap * gap + off * off), gap));
            const double c = 1.0 / sqrt(1.0 + t * t), s = t * c;
            for (int k = 0; k < n; k++) {
                const double x = a[p * n + k], y = a[q * n + k];
                const double u = vectors[p * n + k], v = vectors[q * n + k];
                a[p * n + k] = c * x - s * y;
                a[q * n + k] = s * x + c * y;
                vectors[p * n + k] = c * u - s * v;
                vectors[q * n + k] = s * u + c * v;
            }
            a[p * n + p] = first - t * off;
            a[q * n + q] = second + t * off;
            a[p * n + q] = a[q * n + p] = 0.0;
            for (int k = 0; k < n; k++) {
                a[k * n + p] = a[p * n + k];
                a[k * n + q] = a[q * n + k];
            }
            turns++;
        }
    }
    for (int p = 0; p < n; p++) {
        const double root = a[p * n + p] > 0.0 ? sqrt(a[p * n + p]) : 0.0;
        for (int k = 0; k < n; k++) vectors[p * n + k] *= root;
    }
    memset(a, 0, DSTAR_BYTES(n * n));
    for (int p = 0; p < n; p++) for (int j = 0; j < n; j++) for (int k = 0; k < n; k++)
        a[j * n + k] += vectors[p * n + j] * vectors[p * n + k];
}

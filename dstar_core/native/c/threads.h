#define DSTAR_MOST_PARTS 64

/* Among how many threads a loop is divided. Each but the first needs a copy of some entries. */
static inline int dstar_parts(const dstar_work *work, double operations, double copied) {
#ifdef _OPENMP
    const double parts = operations / (1e6 + 30.0 * copied);
    const int most = work->threads < DSTAR_MOST_PARTS ? (int)work->threads : DSTAR_MOST_PARTS;
    return parts < 2.0 || most < 2 ? 1 : parts < most ? (int)parts : most;
#else
    (void)work, (void)operations, (void)copied;
    return 1;
#endif
}

/* A multiple of the widest vector, so that no vector spans two parts. */
static inline int64_t dstar_part_start(int64_t count, int part, int parts) {
    return part == parts ? count : count / 8 * part / parts * 8;
}

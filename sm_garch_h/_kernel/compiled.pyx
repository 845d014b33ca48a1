# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The compiled loops. `fallback.py` has the same functions in NumPy, and documents them.

Long series are taken in blocks that fit the first-level cache. Within a block each step is a
short loop that the C compiler vectorises, so one kernel serves every order.
"""

from libc.math cimport INFINITY, NAN, exp, fabs, isfinite, log, sqrt
from libc.stdint cimport uint64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

cdef extern from *:
    """
    #include <stdint.h>
    #include <stdlib.h>
    #include <string.h>
    static inline uint64_t bits_of(double x) { uint64_t b; memcpy(&b, &x, 8); return b; }
    static inline double from_bits(uint64_t b) { double x; memcpy(&x, &b, 8); return x; }
    /* Build copies for wider vectors too, chosen at load time. All round the same. */
    #if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
    #define CLONED __attribute__((target_clones("avx512f", "avx2", "default")))
    #define INLINED inline __attribute__((always_inline))
    #else
    #define CLONED
    #define INLINED
    #endif
    #ifdef __GNUC__
    #define PREFETCH(p) __builtin_prefetch(p)
    #else
    #define PREFETCH(p)
    #endif
    """
    uint64_t bits_of(double) nogil
    double from_bits(uint64_t) nogil
    void PREFETCH(const double*) nogil
    ctypedef void cloned_void "CLONED void"
    ctypedef void inline_void "INLINED void"
    ctypedef double cloned_double "CLONED double"

cdef enum:
    BLOCK = 256
    WIDTH = 8  # The scan takes this many trials side by side.

cdef enum:  # The rows of `terms`.
    G1
    G2
    FURTHER

ctypedef Py_ssize_t size


cdef require(bint condition, str message):
    if not condition:
        raise ValueError(message)


cdef check_table(const double[::1] table, const size[::1] starts, size n, size w_at, size q):
    cdef size a
    require(n > 0, "there must be at least one row")
    require(q <= w_at <= table.shape[0] - n, "w and its presample must lie inside the table")
    for a in range(starts.shape[0]):
        require(0 <= starts[a] <= table.shape[0] - n, "each regressor must lie inside the table")


cdef (double, double, double) check_form(tuple form) except *:
    power, weight, bend = form
    require(power in (1, 2) and (bend > 0 or weight == 1), "that is not a power form")
    return power, weight, bend


cdef inline size blocks(size n) noexcept nogil:
    return (n + BLOCK - 1) // BLOCK


cdef cloned_double dot(const double* x, const double* y, size n) noexcept nogil:
    cdef double[16] part
    cdef double total = 0
    cdef size k, i, whole = n - n % 16
    for i in range(16):
        part[i] = 0
    for k in range(0, whole, 16):
        for i in range(16):
            part[i] += x[k + i] * y[k + i]
    for k in range(whole, n):
        total += x[k] * y[k]
    for i in range(4):
        total += (part[i] + part[i + 4]) + (part[i + 8] + part[i + 12])
    return total


cdef cloned_void add_multiple(double* y, double c, const double* x, size n) noexcept nogil:
    cdef size k
    for k in range(n):
        y[k] += c * x[k]


cdef cloned_void multiply(double* out, const double* x, const double* y, size n) noexcept nogil:
    cdef size k
    for k in range(n):
        out[k] = x[k] * y[k]


cdef cloned_void invert(double* out, const double* x, size n) noexcept nogil:
    cdef size k
    for k in range(n):
        out[k] = 1 / x[k]


cdef cloned_void standardize(double* z, const double* e, const double* w, size n) noexcept nogil:
    cdef size k
    for k in range(n):
        z[k] = e[k] / sqrt(w[k])


cdef cloned_void weigh(
    double* inverse, double* slope, double* curve,
    const double* w, const double* g1, const double* g2, size n,
) noexcept nogil:
    """1/w, and the first two derivatives of the criterion with respect to w."""
    cdef size k
    invert(inverse, w, n)
    for k in range(n):
        slope[k] = -0.5 * g1[k] * inverse[k]
    for k in range(n):
        curve[k] = (0.75 * g1[k] + 0.25 * g2[k]) * inverse[k] * inverse[k]


cdef double sum_log(const double* w, size n) noexcept nogil:
    """Sum logarithms as the logarithm of a product, taken before the product can overflow."""
    cdef double total = 0, product = 1, four
    cdef size k, whole = n - n % 4
    for k in range(0, whole, 4):
        four = (w[k] * w[k + 1]) * (w[k + 2] * w[k + 3])
        if not 1e-100 < four < 1e100:
            total += log(w[k]) + log(w[k + 1]) + log(w[k + 2]) + log(w[k + 3])
            continue
        product *= four
        if not 1e-200 < product < 1e200:
            total += log(product)
            product = 1
    for k in range(whole, n):
        total += log(w[k])
    return total + log(product)


cdef inline void recur(
    double* y, const double* x, size n, const double* beta, size q, size s, const double* soon,
) noexcept nogil:
    """y[k] = x[k] + sum(beta[j] y[k-1-j]), with stride s. The q values before y are its past.

    While it waits on itself it fetches the next block of x, and the block `soon`, into the cache.
    """
    cdef size k, j, done = 0
    cdef double b1, b2, b3, b4, x0, x1, x2, x3, last, before
    if q == 1:
        # Four rows at a time, so that only every fourth waits for the one before.
        b1, last, done = beta[0], y[-s], n - n % 4
        b2 = b1 * b1
        b3, b4 = b2 * b1, b2 * b2
        for k in range(0, done, 4):
            PREFETCH(x + (k + BLOCK) * s)
            PREFETCH(soon + k * s)
            x0 = x[k * s]
            x1 = x[(k + 1) * s] + b1 * x0
            x2 = x[(k + 2) * s] + b1 * x1
            x3 = x[(k + 3) * s] + b1 * x2
            y[k * s] = x0 + b1 * last
            y[(k + 1) * s] = x1 + b2 * last
            y[(k + 2) * s] = x2 + b3 * last
            last = x3 + b4 * last
            y[(k + 3) * s] = last
    elif q == 2:
        b1, b2, last, before, done = beta[0], beta[1], y[-s], y[-2 * s], n
        for k in range(n):
            last, before = (x[k * s] + b2 * before) + b1 * last, last
            y[k * s] = last
    for k in range(done, n):
        last = x[k * s]
        for j in range(q - 1, -1, -1):
            last += beta[j] * y[(k - 1 - j) * s]
        y[k * s] = last


cdef inline void recur_three(
    double* y, size width, const double* table, const size* starts, size n, double b1, double b2,
) noexcept nogil:
    """`recur` with two lags for three rows at once, which then need not wait for themselves."""
    cdef double[3] last, before
    cdef size k, a
    for a in range(3):
        last[a], before[a] = y[a * width - 1], y[a * width - 2]
    for k in range(n):
        for a in range(3):
            last[a], before[a] = (table[starts[a] + k] + b2 * before[a]) + b1 * last[a], last[a]
            y[a * width + k] = last[a]


cdef void advance(
    double* rows, const double* table, const size[::1] starts, size at, size n,
    const double[::1] beta, const double[::1] past, const double** soon,
) noexcept nogil:
    """Fill `rows` with the block of dw/dθ that begins at row `at`, each after its last q values."""
    cdef size a, j, q = beta.shape[0], count = starts.shape[0]
    cdef double* row
    for a in range(count):
        row = rows + a * (q + BLOCK)
        for j in range(q):
            row[j] = row[BLOCK + j] if at else past[a]
    if q == 2 and count >= 3:
        for j from 0 <= j < count by 3:
            a = min(j, count - 3)
            row = rows + a * (q + BLOCK) + q
            recur_three(row, q + BLOCK, table + at, &starts[a], n, beta[0], beta[1])
        return
    for a in range(count):
        row = rows + a * (q + BLOCK)
        recur(row + q, table + starts[a] + at, n, &beta[0], q, 1, soon[a % 3] if soon else row)


def variance(
    double[::1] table, const size[::1] starts, const double[::1] coef, const double[::1] beta,
    size w_at, const double[::1] e, double[::1] z,
):
    cdef size n = e.shape[0], q = beta.shape[0], block, at, m, a, k
    cdef double total = 0
    cdef double* w
    check_table(table, starts, n, w_at, q)
    require(coef.shape[0] == starts.shape[0], "there must be one coefficient for each regressor")
    require(z.shape[0] == n, "z must be as long as e")
    with nogil:
        for block in range(blocks(n)):
            at = block * BLOCK
            m, w = min(<size>BLOCK, n - at), &table[w_at + at]
            for k in range(m):
                w[k] = 0
            for a in range(starts.shape[0]):
                if coef[a] != 0:
                    add_multiple(w, coef[a], &table[starts[a] + at], m)
            recur(w, w, m, &beta[0], q, 1, &e[at])
            standardize(&z[at], &e[at], w, m)
            total += sum_log(w, m)
    return total


cdef cloned_void power_block(
    double* g1, double* g2, double* kept, const double* z, size n, double power, double weight,
    double bend,
) noexcept nogil:
    """g1 and g2. `kept` gets what log h sums: 1 + bend |z|^power, or without a bend |z|^power."""
    cdef size k
    cdef double damping, g
    for k in range(n):
        kept[k] = fabs(z[k]) if power == 1 else z[k] * z[k]
    if not bend:
        for k in range(n):
            g1[k], g2[k] = 1 - kept[k], (1 - power) * kept[k] - 1
        return
    for k in range(n):
        damping = 1 / (1 + bend * kept[k])
        g = weight * kept[k] * damping
        g1[k], g2[k], kept[k] = 1 - g, g * (1 - power * damping) - 1, 1 + bend * kept[k]


def power_terms(const double[::1] z, tuple form, double[::1] g1, double[::1] g2):
    cdef size n = z.shape[0], block, at, m, k
    cdef double[BLOCK] kept, ones
    cdef double power, weight, bend, total = 0
    power, weight, bend = check_form(form)
    require(g1.shape[0] == g2.shape[0] == n, "g1 and g2 must be as long as z")
    with nogil:
        for k in range(BLOCK):
            ones[k] = 1
        for block in range(blocks(n)):
            at = block * BLOCK
            m = min(<size>BLOCK, n - at)
            power_block(&g1[at], &g2[at], kept, &z[at], m, power, weight, bend)
            total += weight / bend * sum_log(kept, m) if bend else dot(kept, ones, m)
    return -total / power


def jacobian(
    const double[::1] table, const size[::1] starts, const double[::1] beta, size w_at,
    const double[::1] past, double[:, ::1] out,
):
    cdef size n = out.shape[1], q = beta.shape[0], K = starts.shape[0], block, at, m, a
    cdef double[BLOCK] inverse
    check_table(table, starts, n, w_at, q)
    require(past.shape[0] == out.shape[0] == K, "past and out need one row for each regressor")
    cdef double* rows = <double*>calloc(K * (q + BLOCK) + 1, sizeof(double))
    if not rows:
        raise MemoryError
    with nogil:
        for block in range(blocks(n)):
            at = block * BLOCK
            m = min(<size>BLOCK, n - at)
            advance(rows, &table[0], starts, at, m, beta, past, NULL)
            invert(inverse, &table[w_at + at], m)
            for a in range(K):
                multiply(&out[a, at], rows + a * (q + BLOCK) + q, inverse, m)
    free(rows)


def gram(
    const double[::1] table, const size[::1] starts, const double[::1] beta, size w_at,
    const double[::1] past, size skip, size n, double[:, ::1] out,
):
    cdef size q = beta.shape[0], K = starts.shape[0], width = q + BLOCK, block, at, m, a, b, k
    cdef double[BLOCK] inverse, square, work
    check_table(table, starts, n, w_at, q)
    require(past.shape[0] == K, "past needs one value for each regressor")
    require(out.shape[0] == out.shape[1] == K + 1, "out has the wrong shape")
    cdef double* rows = <double*>calloc(K * width + 1, sizeof(double))
    if not rows:
        raise MemoryError
    with nogil:
        out[:, :] = 0
        out[K, K] = n - skip
        for block in range(blocks(n)):
            at = block * BLOCK
            m = min(<size>BLOCK, n - at)
            advance(rows, &table[0], starts, at, m, beta, past, NULL)
            invert(inverse, &table[w_at + at], m)
            for k in range(min(skip - at, m)):
                inverse[k] = 0
            multiply(square, inverse, inverse, m)
            for a in range(K):
                out[K, a] += dot(inverse, rows + a * width + q, m)
                out[a, K] = out[K, a]
                multiply(work, square, rows + a * width + q, m)
                for b in range(a + 1):
                    out[a, b] += dot(work, rows + b * width + q, m)
                    out[b, a] = out[a, b]
    free(rows)


def derivatives(
    const double[::1] table, const size[::1] starts, const double[::1] beta, size w_at,
    const double[::1] past, size beta_at, double drift, const double[:, ::1] terms,
    double[::1] adjoint, double[:, ::1] out,
):
    cdef size n = terms.shape[1], q = beta.shape[0], K = starts.shape[0], width = q + BLOCK
    cdef size extra = terms.shape[0] - FURTHER, block, at, m, a, b, j, k
    cdef double[BLOCK] inverse, slope, curve, work
    cdef double value, inherited = 0
    cdef const double* soon[3]
    cdef double* row
    check_table(table, starts, n, w_at, q)
    require(extra >= 0, "terms must hold g1 and g2")
    require(past.shape[0] == K, "past needs one value for each regressor")
    require(0 <= beta_at <= K - q, "the betas must be among the regressors")
    require(adjoint.shape[0] == n + q, "the adjoint must have n + q rows")
    require(out.shape[0] == K + 1 + extra and out.shape[1] == K, "out has the wrong shape")
    cdef double* rows = <double*>calloc(K * width + 1, sizeof(double))
    if not rows:
        raise MemoryError
    with nogil:
        for k in range(n, n + q):
            adjoint[k] = 0
        for block in range(blocks(n) - 1, -1, -1):
            at = block * BLOCK
            m = min(<size>BLOCK, n - at)
            for k in range(m):
                work[k] = -0.5 * terms[G1, at + k] / table[w_at + at + k]
            recur(&adjoint[at + m - 1], &work[m - 1], m, &beta[0], q, -1, &terms[G1, max(at - 1, 0)])
        for j in range(q):
            for k in range(j + 1):
                inherited += beta[j] * adjoint[k]

        out[:, :] = 0
        for block in range(blocks(n)):
            at = block * BLOCK
            m = min(<size>BLOCK, n - at)
            soon[0], soon[1], soon[2] = &terms[G1, at], &terms[G2, at], &adjoint[at]
            advance(rows, &table[0], starts, at, m, beta, past, soon)
            weigh(inverse, slope, curve, &table[w_at + at], &terms[G1, at], &terms[G2, at], m)
            for a in range(K):
                row = rows + a * width + q
                out[K, a] += dot(slope, row, m)
                multiply(work, curve, row, m)
                for b in range(a):
                    out[a, b] += dot(work, rows + b * width + q, m)
                out[a, a] += 0.5 * dot(work, row, m)
                for j in range(q):
                    out[a, beta_at + j] += dot(&adjoint[at], row - 1 - j, m)
            for b in range(extra):
                multiply(work, &terms[FURTHER + b, at], inverse, m)
                for a in range(K):
                    out[K + 1 + b, a] += dot(work, rows + a * width + q, m)

        for a in range(K):
            for j in range(q):
                out[a, beta_at + j] += inherited * drift * past[a]
        for a in range(K):  # So far it is half of the Hessian: add its transpose.
            for b in range(a + 1):
                value = out[a, b] + out[b, a]
                out[a, b] = value
                out[b, a] = value
    free(rows)
    return inherited


include "_mean.pxi"
include "_scan.pxi"
include "_paths.pxi"
include "_elementary.pxi"
include "_steps.pxi"
include "_newton.pxi"

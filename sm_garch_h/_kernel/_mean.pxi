# Part of compiled.pyx: how the coefficients of a linear mean reach the criterion of a GARCH.

cdef check_mean(const double[::1] e, const double[:, ::1] design, const double[:, ::1] lags):
    require(design.shape[1] == e.shape[0], "the design must be as long as e")
    require(lags.shape[0] == 3, "lags must hold alpha, gamma and beta")


cdef cloned_void add_by_sign(
    double* y, double up, double down, const double* e, const double* x, size n,
) noexcept nogil:
    """Add x times `up` where e is positive, and times `down` where it is negative."""
    cdef size k
    for k in range(n):
        y[k] += (down if e[k] < 0 else up) * x[k]


def mean_regressors(
    const double[::1] e, const double[:, ::1] design, const double[:, ::1] lags, double[:, ::1] out,
):
    cdef size n = e.shape[0], depth = lags.shape[1], a, i, at, m
    cdef double[BLOCK] slope
    check_mean(e, design, lags)
    require(out.shape[0] == design.shape[0] and out.shape[1] == depth + n, "out has the wrong shape")
    with nogil:
        for a in range(design.shape[0]):
            memset(&out[a, 0], 0, (depth + n) * sizeof(double))
            for at from 0 <= at < n by BLOCK:
                m = min(<size>BLOCK, n - at)
                multiply(slope, &e[at], &design[a, at], m)
                for i in range(depth):
                    add_by_sign(
                        &out[a, 0] + depth + at + i + 1, -2 * lags[0, i],
                        -2 * (lags[0, i] + lags[1, i]), &e[at], slope, min(m, n - at - i - 1),
                    )


def mean_curvature(
    const double[::1] e, const double[:, ::1] design, const double[:, ::1] lags,
    const double[::1] adjoint, size p, size o, double[:, ::1] hessian,
):
    cdef size n = e.shape[0], means = design.shape[0], a, b, i, at, m, reach, column
    cdef double[BLOCK] by_square, slope, negative
    cdef double value
    check_mean(e, design, lags)
    require(0 <= min(p, o) and max(p, o) <= lags.shape[1], "the orders must be within the lags")
    require(adjoint.shape[0] == n, "the adjoint must be as long as e")
    require(min(hessian.shape[0], hessian.shape[1]) > means + p + o, "hessian has the wrong shape")
    with nogil:
        for at from 0 <= at < n by BLOCK:
            m = min(<size>BLOCK, n - at)
            memset(by_square, 0, sizeof(by_square))
            for i in range(max(p, o)):
                add_by_sign(
                    by_square, 2 * lags[0, i], 2 * (lags[0, i] + lags[1, i]), &e[at],
                    &adjoint[0] + at + i + 1, min(m, n - at - i - 1),
                )
            for a in range(means):
                multiply(slope, by_square, &design[a, at], m)
                for b in range(a + 1):
                    value = dot(slope, &design[b, at], m)
                    hessian[a, b] += value
                    hessian[b, a] += value * (a != b)
                multiply(slope, &e[at], &design[a, at], m)
                memset(negative, 0, sizeof(negative))
                add_by_sign(negative, 0, 1, &e[at], slope, m if o else 0)
                for column in range(p + o):
                    i = column if column < p else column - p
                    reach = max(min(m, n - at - i - 1), 0)
                    value = -2 * dot(&slope[0] if column < p else &negative[0], &adjoint[0] + at + i + 1, reach)
                    hessian[a, means + 1 + column] += value
                    hessian[means + 1 + column, a] += value


cdef cloned_void location_block(
    double* inverse, double* first, double* second, double* cross, const double* z,
    const double* w, size n, double power, double weight, double bend,
) noexcept nogil:
    cdef size k
    cdef double damping
    for k in range(n):
        inverse[k] = 1 / sqrt(w[k])
    if power == 1:
        for k in range(n):
            damping = 1 / (1 + bend * fabs(z[k]))
            first[k] = (weight if z[k] < 0 else -weight if z[k] > 0 else 0) * damping
            second[k] = weight * bend * damping * damping
    else:
        for k in range(n):
            damping = 1 / (1 + bend * z[k] * z[k])
            first[k] = -weight * z[k] * damping
            second[k] = weight * (1 - 2 * damping) * damping
    for k in range(n):
        cross[k] = -(first[k] + z[k] * second[k]) * inverse[k]
    multiply(first, first, inverse, n)
    for k in range(n):
        second[k] *= inverse[k] * inverse[k]


def location_terms(const double[::1] z, const double[::1] w, tuple form, double[:, ::1] out):
    cdef size n = z.shape[0], at
    cdef double power, weight, bend
    power, weight, bend = check_form(form)
    require(w.shape[0] == out.shape[1] == n and out.shape[0] == 4, "out has the wrong shape")
    with nogil:
        for at from 0 <= at < n by BLOCK:
            location_block(
                &out[0, at], &out[1, at], &out[2, at], &out[3, at], &z[at], &w[at],
                min(<size>BLOCK, n - at), power, weight, bend,
            )

# Part of compiled.pyx: what h adds to the derivatives of a filter. `filters.py` documents it.

cdef enum:  # The rows of a path.
    E, W, Z, INVERSE_SD, DENSITY

cdef enum:  # The rows of `terms`.
    BY_W_W, BY_W_MEAN, BY_MEAN_MEAN, OWN, BY_W, BY_MEAN, BY_SHAPE

cdef struct Form:  # An h's `power_form`, and the two numbers of any `shape`.
    double power, weight, bend, linear, square
    bint has_shape

cdef struct Sums:  # What `derivatives` was given. `half` plus its transpose is the Hessian.
    Values terms
    Buffer half, gradient, slopes
    size n, params, moving, slope_rows, width, shapes
    bint exact


cdef Form form_of(tuple form) except *:
    power, weight, bend = form
    require(power in (1, 2) and (bend > 0 or weight == 1), "that is not a power form")
    return Form(power, weight, bend, 0, 0, False)


cdef cloned_bint all_within(Values w, size n, double least, double most) noexcept nogil:
    cdef size k, inside = 0
    for k in range(n):
        inside += (w[k] > least) & (w[k] < most)
    return inside == n


cdef cloned_double sum_log_h(Form h, Values z, size n) noexcept nogil:
    """Σ log h(z) − log h(0) on a block."""
    cdef double[BLOCK] sizes
    cdef size k
    for k in range(n):
        sizes[k] = fabs(z[k]) if h.power == 1 else z[k] * z[k]
    if not h.bend:
        return -total(sizes, n) / h.power
    for k in range(n):
        sizes[k] = 1 + h.bend * sizes[k]
    return -h.weight / h.bend * sum_log(sizes, n) / h.power


cdef cloned_void power_terms(
    Form h, Values path, Buffer terms, size n, size skip, size moving, Buffer pulls,
) noexcept nogil:
    cdef double[BLOCK] damping, pull, slope
    cdef double power = h.power, weight = h.weight, bend = h.bend
    cdef size at, m, k
    cdef Values z, inverse
    cdef Buffer t
    pulls[0] = pulls[1] = 0
    for at from skip <= at < n by BLOCK:
        m, t = min(<size>BLOCK, n - at), terms + at
        z, inverse = path + Z * n + at, path + INVERSE_SD * n + at
        for k in range(m):
            pull[k] = fabs(z[k]) if power == 1 else z[k] * z[k]
            damping[k] = 1
        for k in range(m if bend else 0):
            damping[k] = 1 / (1 + bend * pull[k])
            pull[k] *= weight * damping[k]
        for k in range(m):
            t[BY_W * n + k] = 0.5 * (pull[k] - 1)
        for k in range(m):
            t[BY_W_W * n + k] = -0.25 * power * pull[k] * damping[k]
        if moving:
            for k in range(m):
                slope[k] = z[k] if power == 2 else 1.0 if z[k] > 0 else -1.0 if z[k] < 0 else 0.0
                slope[k] *= weight * damping[k] * inverse[k]
            copy(t + BY_MEAN * n, slope, m)
            for k in range(m):
                t[BY_W_MEAN * n + k] = -0.5 * power * slope[k] * damping[k]
            for k in range(m):
                t[BY_MEAN_MEAN * n + k] = (weight * damping[k] * inverse[k] * inverse[k]) * (
                    1 - 2 * damping[k] if power == 2 else bend * damping[k]
                )
        if h.has_shape:
            pulls[0], pulls[1] = pulls[0] + total(pull, m), pulls[1] + dot(pull, pull, m)
            for k in range(m):
                t[BY_SHAPE * n + k] = -0.5 * pull[k] * (h.linear + h.square * pull[k])
            for k in range(m if moving else 0):
                t[(BY_SHAPE + 1) * n + k] = -slope[k] * (h.linear + h.square * pull[k])


cdef inline double share_of(size i, size j) noexcept nogil:
    """What an entry counts for in half of a Hessian, which its transpose completes."""
    return 0.5 if i == j else 1


cdef void add_block(
    Sums* sums, size at, size m, Values a, size a_step, Values mean, size mean_step,
    Values by_w_w, Values by_mean_mean,
) noexcept nogil:
    """Add all that the slopes of log w and of the mean give on some rows, by the chain rule.

    A filter may put its own weights in the place of two of the terms.
    """
    cdef size i, j, n = sums.n, moving = sums.moving
    cdef double[BLOCK] work
    cdef Values t = sums.terms + at
    cdef Buffer into
    for i in range(sums.params if sums.slopes else 0):
        copy(sums.slopes + i * n + at, a + i * a_step, m)
        if i < moving:
            copy(sums.slopes + (sums.params + i) * n + at, mean + i * mean_step, m)
    by_w_w = by_w_w if by_w_w else t + BY_W_W * n
    by_mean_mean = by_mean_mean if by_mean_mean else t + BY_MEAN_MEAN * n
    for i in range(sums.params if sums.terms else 0):
        for j in range(1 + sums.shapes):
            into = sums.half + (sums.params + j - 1) * sums.width + i if j else sums.gradient + i
            into[0] += dot(t + (BY_W + 2 * j) * n, a + i * a_step, m)
            if i < moving:
                into[0] += dot(t + (BY_MEAN + 2 * j) * n, mean + i * mean_step, m)
        into = sums.half + i * sums.width
        multiply(work, by_w_w, a + i * a_step, m)
        if i < moving:
            add_product(work, t + BY_W_MEAN * n, mean + i * mean_step, m)
        for j in range(i + 1):
            into[j] += dot(work, a + j * a_step, m) * share_of(i, j)
        if moving:
            multiply(work, t + BY_W_MEAN * n, a + i * a_step, m)
            if i < moving:
                add_product(work, by_mean_mean, mean + i * mean_step, m)
            for j in range(min(i + 1, moving)):
                into[j] += dot(work, mean + j * mean_step, m) * share_of(i, j)

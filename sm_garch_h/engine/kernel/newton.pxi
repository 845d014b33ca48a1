# Part of compiled.pyx: a small Newton step under linear inequalities. Its twin in
# estimation/optimize/newton.py documents it, and takes the larger cases.

cdef enum:
    MOST = 16  # The most parameters.
    MOST_ROWS = 48  # The most constraints.

MAX_STEP_SIZE = (MOST_ROWS, MOST)

# A move has n entries, then the n entries of −Hessian times it, and last its slope. So a linear
# combination of moves keeps all three right.
cdef struct Basis:
    size count, n
    double[MOST] units  # The standard error of each parameter, or 0 if it is fixed.
    double[MOST][2 * MOST + 1] moves


cdef void start_basis(Basis* basis, const double[:] gradient, const double[:, :] hessian) noexcept:
    """Give each free parameter a move of one standard error."""
    cdef size i, j, n = basis.n
    cdef Buffer move
    basis.count = 0
    for j in range(n):
        if basis.units[j]:
            move = basis.moves[basis.count]
            basis.count += 1
            for i in range(n):
                move[i], move[n + i] = 0, -hessian[max(i, j), min(i, j)] * basis.units[j]
            move[j], move[2 * n] = basis.units[j], gradient[j] * basis.units[j]


cdef inline double curvature(Basis* basis, size i, size j) noexcept:
    return dot(basis.moves[i], &basis.moves[j][basis.n], basis.n)


cdef inline void shorten(Basis* basis, size i, double length) noexcept:
    cdef size k
    for k in range(2 * basis.n + 1):
        basis.moves[i][k] /= length


cdef inline void rotate(Basis* basis, size i, size j, double cosine, double sine) noexcept:
    cdef Buffer a = basis.moves[i], b = basis.moves[j]
    cdef size k
    for k in range(2 * basis.n + 1):
        a[k], b[k] = cosine * a[k] - sine * b[k], sine * a[k] + cosine * b[k]


cdef bint make_conjugate(Basis* basis) noexcept:
    """Make the curvature the identity by Gram-Schmidt, if it is clearly positive."""
    cdef size i, j
    for i in range(basis.count):
        for j in range(i):
            add_multiple(basis.moves[i], -curvature(basis, i, j), basis.moves[j], 2 * basis.n + 1)
        if not curvature(basis, i, i) > 1e-15:
            return False
        shorten(basis, i, sqrt(curvature(basis, i, i)))
    return True


cdef void make_principal(Basis* basis) noexcept:
    """Turn the moves into eigenvectors by Jacobi's rotations, each with a curvature of ±1."""
    cdef double first, second, cross, ratio, tangent, largest = 0
    cdef size i, j, _
    cdef bint turned
    for _ in range(30):
        turned = False
        for i in range(basis.count):
            for j in range(i):
                first, second = curvature(basis, i, i), curvature(basis, j, j)
                cross, largest = curvature(basis, i, j), max(largest, fabs(first), fabs(second))
                if fabs(cross) > 1e-15 * largest:
                    turned, ratio = True, (first - second) / (2 * cross)
                    tangent = copysign(1, ratio) / (fabs(ratio) + sqrt(ratio * ratio + 1))
                    ratio = 1 / sqrt(tangent * tangent + 1)
                    rotate(basis, j, i, ratio, tangent * ratio)
        if not turned:
            break
    for i in range(basis.count):
        shorten(basis, i, sqrt(max(fabs(curvature(basis, i, i)), 1e-11)))


cdef void keep_along(Basis* basis, Values normal, bint by_rotation) noexcept:
    """Leave only the moves that keep a constraint. Rotations leave conjugate moves conjugate."""
    cdef double[MOST] rates
    cdef double length = 0, largest = 0
    cdef size j, pivot = 0, width = 2 * basis.n + 1
    for j in range(basis.n):
        length += fabs(normal[j]) * basis.units[j]
    for j in range(basis.count):
        rates[j] = dot(normal, basis.moves[j], basis.n)
        if fabs(rates[j]) > largest:
            pivot, largest = j, fabs(rates[j])
    if not largest > 1e-13 * length:
        return
    for j in range(basis.count):
        if j != pivot and by_rotation:
            length = hypot(rates[j], rates[pivot])
            rotate(basis, j, pivot, rates[pivot] / length, rates[j] / length)
            rates[pivot] = length
        elif j != pivot:
            add_multiple(basis.moves[j], -rates[j] / rates[pivot], basis.moves[pivot], width)
    basis.count -= 1
    copy(basis.moves[pivot], basis.moves[basis.count], width)


cdef void find_active_set(
    bint* active, Basis* basis, Values x, const double[:, ::1] normals, const double[::1] limits,
) noexcept:
    """Mark the active constraints with a positive multiplier, by non-negative least squares."""
    cdef double[MOST_ROWS][MOST] rates
    cdef double[MOST_ROWS] multipliers, lengths
    cdef double[MOST] left
    cdef double change, largest, gross
    cdef size i, j, _, n = basis.n, count = basis.count
    for i in range(normals.shape[0]):
        gross = multipliers[i] = lengths[i] = 0
        for j in range(n):
            gross += fabs(normals[i, j] * x[j])
        if dot(&normals[i, 0], x, n) - limits[i] <= 1e-12 * gross:
            for j in range(count):
                rates[i][j] = dot(&normals[i, 0], basis.moves[j], n)
            lengths[i] = dot(rates[i], rates[i], count)
    for j in range(count):
        left[j] = basis.moves[j][2 * n]
    gross = dot(left, left, count)
    for _ in range(200):
        largest = 0
        for i in range(normals.shape[0]):
            if lengths[i] > 0:
                change = max(-dot(rates[i], left, count) / lengths[i], -multipliers[i])
                multipliers[i] += change
                largest = max(largest, change * change * lengths[i])
                add_multiple(left, change, rates[i], count)
            active[i] = multipliers[i] > 0
        if not largest > 1e-24 * gross:
            break


cdef double step_to_top(Buffer step, Basis* basis, double share) noexcept:
    """Write this share of the step to the top, along conjugate moves. Return its gain."""
    cdef double slope, gain = 0
    cdef size j
    clear(step, basis.n)
    for j in range(basis.count):
        slope = basis.moves[j][2 * basis.n]
        add_multiple(step, share * slope, basis.moves[j], basis.n)
        gain += share * slope * slope
    return gain


cdef bint meets_bounds(
    Buffer x, const bint* active, Values units, const double[:, ::1] normals,
    const double[::1] limits,
) noexcept:
    """Put x on each active bound of a single entry. Return whether that settles all constraints."""
    cdef size i, j, at = 0, count, n = normals.shape[1]
    for i in range(normals.shape[0]):
        count = 0
        for j in range(n if active[i] else 0):
            if normals[i, j]:
                at, count = j, count + 1
        if count > 1:
            return False
        if count and units[at]:
            x[at] = limits[i] / normals[i, at] + 0.0
    for i in range(normals.shape[0]):
        if dot(&normals[i, 0], x, n) < limits[i]:
            return False
    return True


def newton_step(
    const double[::1] x, const double[:] gradient, const double[:, :] hessian,
    const double[:, ::1] normals, const double[::1] limits, const unsigned char[::1] free,
    double[::1] target,
):
    cdef size n = x.shape[0], rows = normals.shape[0], i, j, met
    cdef bint[MOST_ROWS] active
    cdef double[MOST] step
    cdef Basis basis
    cdef double gain = 0, left = 1, full, share, rate, room
    require(0 < n <= MOST and rows <= MOST_ROWS, "the problem must be small")
    require(
        gradient.shape[0] == hessian.shape[0] == hessian.shape[1] == normals.shape[1] == n
        and free.shape[0] == target.shape[0] == n and limits.shape[0] == rows,
        "wrong shape",
    )
    basis.n = n
    for i in range(n):
        basis.units[i] = 1 / sqrt(fabs(hessian[i, i]) or 1) if free[i] else 0
        for j in range(n):
            gain += gradient[i] + hessian[i, j]
    copy(&target[0], &x[0], n)
    if not isfinite(gain):
        return NAN, None

    # Where the model is concave and its top is inside, no constraint matters.
    start_basis(&basis, gradient, hessian)
    if make_conjugate(&basis):
        gain = step_to_top(step, &basis, 1)
        add_multiple(step, 1, &x[0], n)
        for i in range(rows):
            if not dot(&normals[i, 0], step, n) > limits[i]:
                break
        else:
            copy(&target[0], step, n)
            return gain, None

    start_basis(&basis, gradient, hessian)
    find_active_set(active, &basis, &x[0], normals, limits)
    for i in range(rows):
        if active[i]:
            keep_along(&basis, &normals[i, 0], False)
    make_principal(&basis)
    gain = 0
    while True:
        full, share, met = step_to_top(step, &basis, left), 1, -1
        for i in range(rows):
            rate = dot(&normals[i, 0], step, n)
            room = max(dot(&normals[i, 0], &target[0], n) - limits[i], 0)
            if not active[i] and room + share * rate < 0:
                share, met = room / -rate, i
        add_multiple(&target[0], share, step, n)
        gain, left = gain + share * full, left * (1 - share)
        if met < 0:
            break
        active[met] = True
        keep_along(&basis, &normals[met, 0], True)
    if meets_bounds(&target[0], active, basis.units, normals, limits):
        return gain, None
    return gain, [i for i in range(rows) if active[i]]

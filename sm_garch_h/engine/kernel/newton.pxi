# Part of compiled.pyx: a small Newton step under linear inequalities. It follows `_walk` in
# estimation/optimize/newton.py, which documents it, and takes the other cases.

cdef enum:
    MOST = 16  # parameters
    MOST_ROWS = 48

MAX_STEP_SIZE = (MOST_ROWS, MOST)

ctypedef double[MOST] Vector

cdef struct Basis:
    size count, length
    Vector[MOST] moves


cdef inline double inner(const double* a, const double* b, size n) noexcept nogil:
    cdef double total = 0
    cdef size i
    for i in range(n):
        total += a[i] * b[i]
    return total


cdef bint solve(Vector* matrix, double* b, size n) noexcept nogil:
    """Overwrite b by the solution, if Cholesky's method finds the matrix clearly positive."""
    cdef Vector[MOST] root
    cdef size i, j
    for i in range(n):
        for j in range(i):
            root[i][j] = (matrix[i][j] - inner(root[i], root[j], j)) / root[j][j]
        root[i][i] = matrix[i][i] - inner(root[i], root[i], i)
        if not root[i][i] > 1e-15 * matrix[i][i]:
            return False
        root[i][i] = sqrt(root[i][i])
    for i in range(n):
        b[i] = (b[i] - inner(root[i], b, i)) / root[i][i]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            b[i] -= root[j][i] * b[j]
        b[i] /= root[i][i]
    return True


cdef void keep_along(Basis* basis, const double* normal) noexcept nogil:
    cdef Vector rates
    cdef size i, j, pivot = 0
    cdef bint moved = False
    cdef double gross
    for j in range(basis.count):
        rates[j], gross = inner(normal, basis.moves[j], basis.length), 0
        for i in range(basis.length):
            gross += fabs(normal[i] * basis.moves[j][i])
        moved |= fabs(rates[j]) > 1e-13 * gross
        pivot = j if fabs(rates[j]) > fabs(rates[pivot]) else pivot
    if not moved:
        return
    for j in range(basis.count):
        for i in range(basis.length if j != pivot else 0):
            basis.moves[j][i] -= basis.moves[pivot][i] * (rates[j] / rates[pivot])
    basis.count -= 1
    for j in range(pivot, basis.count):
        memcpy(basis.moves[j], basis.moves[j + 1], sizeof(Vector))


cdef void reduce(Vector* out, Vector* matrix, Basis* basis) noexcept nogil:
    cdef Vector image
    cdef size i, j
    for j in range(basis.count):
        for i in range(basis.length):
            image[i] = inner(matrix[i], basis.moves[j], basis.length)
        for i in range(basis.count):
            out[i][j] = inner(basis.moves[i], image, basis.length)


cdef void make_positive(Vector* a, size n) noexcept nogil:
    """Replace each eigenvalue by its absolute value. Jacobi's rotations find them."""
    cdef Vector[MOST] vectors
    cdef Vector values
    cdef double ratio, t, c, s, u
    cdef size i, j, k, _
    cdef bint turned = True
    memset(vectors, 0, sizeof(vectors))
    for i in range(n):
        vectors[i][i] = 1
    for _ in range(30):
        turned = False
        for i in range(n):
            for j in range(i):
                if not fabs(a[i][j]) > 1e-17 * (fabs(a[i][i]) + fabs(a[j][j])):
                    continue
                turned, ratio = True, (a[i][i] - a[j][j]) / (2 * a[i][j])
                t = (1 if ratio >= 0 else -1) / (fabs(ratio) + sqrt(ratio * ratio + 1))
                c = 1 / sqrt(t * t + 1)
                s = t * c
                for k in range(n):
                    u = a[k][j]
                    a[k][j], a[k][i] = c * u - s * a[k][i], s * u + c * a[k][i]
                    u = vectors[k][j]
                    vectors[k][j] = c * u - s * vectors[k][i]
                    vectors[k][i] = s * u + c * vectors[k][i]
                for k in range(n):
                    u = a[j][k]
                    a[j][k], a[i][k] = c * u - s * a[i][k], s * u + c * a[i][k]
                a[i][j] = a[j][i] = 0
        if not turned:
            break
    for k in range(n):
        values[k] = max(fabs(a[k][k]), 1e-11)
    for i in range(n):
        for j in range(n):
            a[i][j] = 0
            for k in range(n):
                a[i][j] += vectors[i][k] * values[k] * vectors[j][k]


cdef void find_binding(
    bint* binds, const double* slope, Vector* normals, const bint* tight, size rows, size n,
) noexcept nogil:
    """Non-negative least squares, one multiplier at a time."""
    cdef double[MOST_ROWS] weights
    cdef Vector left
    cdef double length, change, largest
    cdef size i, j, _
    memset(weights, 0, sizeof(weights))
    memcpy(left, slope, n * sizeof(double))
    for _ in range(200):
        largest = 0
        for i in range(rows):
            length = inner(normals[i], normals[i], n) if tight[i] else 0
            if length > 0:
                change = max(-inner(normals[i], left, n) / length, -weights[i])
                weights[i] += change
                largest = max(largest, change * change * length)
                for j in range(n):
                    left[j] += change * normals[i][j]
        if not largest > 1e-24 * inner(slope, slope, n):
            break
    for i in range(rows):
        binds[i] = weights[i] > 0


cdef void project(
    double* slope, Vector* normals, Basis* basis, const double[::1] gradient,
    const double[:, ::1] full,
) noexcept nogil:
    cdef size i, j
    for j in range(basis.count):
        slope[j] = inner(&gradient[0], basis.moves[j], basis.length)
        for i in range(full.shape[0]):
            normals[i][j] = inner(&full[i, 0], basis.moves[j], basis.length)


cdef bint meets_bounds(
    double* x, const bint* reached, const double[:, ::1] normals, const double[::1] limits,
    const unsigned char[::1] movable,
) noexcept nogil:
    """Put x on each reached constraint that holds one entry. Return whether no other needs it."""
    cdef size i, j, at = 0, count, n = normals.shape[1]
    for i in range(normals.shape[0]):
        count = 0
        for j in range(n if reached[i] else 0):
            if normals[i, j]:
                at, count = j, count + 1
        if count > 1:
            return False
        if count and movable[at]:
            x[at] = limits[i] / normals[i, at] + 0.0
    for i in range(normals.shape[0]):
        if inner(&normals[i, 0], x, n) < limits[i]:
            return False
    return True


def walk(
    const double[::1] x, const double[:] gradient_in, const double[:, :] hessian,
    const double[:, ::1] full, const double[::1] limits, const unsigned char[::1] movable,
    double[::1] target,
):
    cdef size n = x.shape[0], rows = full.shape[0], i, j, met, m
    cdef Vector[MOST] curvature, model, reduced
    cdef Vector[MOST_ROWS] normals
    cdef double[MOST_ROWS] slack
    cdef bint[MOST_ROWS] tight, reached
    cdef Vector slope, walked, step, left
    cdef Basis basis, moves
    cdef double total = 0, share, rate, room, gross
    cdef bint near = False
    require(0 < n <= MOST and rows <= MOST_ROWS, "the problem must be small")
    require(
        gradient_in.shape[0] == hessian.shape[0] == hessian.shape[1] == full.shape[1] == n
        and movable.shape[0] == target.shape[0] == n and limits.shape[0] == rows,
        "an array has the wrong shape",
    )
    memset(&basis, 0, sizeof(basis))
    basis.length = n
    for i in range(n):
        target[i] = gradient_in[i]  # It holds the gradient until the end.
        total += gradient_in[i]
        for j in range(n):
            curvature[i][j] = -hessian[i, j]
            total += hessian[i, j]
        if movable[i]:
            basis.moves[basis.count][i] = 1 / sqrt(fabs(hessian[i, i]) or 1)
            basis.count += 1
    if not isfinite(total):
        target[:] = x
        return NAN, None
    for i in range(rows):
        slack[i], gross = inner(&full[i, 0], &x[0], n) - limits[i], 0
        for j in range(n):
            gross += fabs(full[i, j] * x[j])
        tight[i] = slack[i] <= 1e-12 * gross

    # Where the model is concave and its top is inside, no constraint matters.
    project(slope, normals, &basis, target, full)
    reduce(model, curvature, &basis)
    memcpy(walked, slope, sizeof(Vector))
    memset(reached, 0, sizeof(reached))
    near = not solve(model, walked, basis.count)
    for i in range(rows):
        near |= not slack[i] + inner(normals[i], walked, basis.count) > 0
    if near:
        find_binding(reached, slope, normals, tight, rows, basis.count)
        for i in range(rows):
            if reached[i]:
                keep_along(&basis, &full[i, 0])
        m = basis.count
        project(slope, normals, &basis, target, full)
        reduce(model, curvature, &basis)
        make_positive(model, m)
        memset(walked, 0, sizeof(Vector))
        memset(&moves, 0, sizeof(moves))
        moves.count = moves.length = m
        for j in range(m):
            moves.moves[j][j] = 1
        while moves.count:
            for j in range(m):
                step[j] = slope[j] - inner(model[j], walked, m)
            for j in range(moves.count):
                left[j] = inner(step, moves.moves[j], m)
            reduce(reduced, model, &moves)
            if not solve(reduced, left, moves.count):
                break
            memset(step, 0, sizeof(Vector))
            for j in range(moves.count):
                add_multiple(step, left[j], moves.moves[j], m)
            share, met = 1, -1
            for i in range(rows):
                rate = inner(normals[i], step, m)
                room = max(slack[i] + inner(normals[i], walked, m), 0)
                if not reached[i] and room + share * rate < 0:
                    share, met = room / -rate, i
            add_multiple(walked, share, step, m)
            if met < 0:
                break
            reached[met] = True
            keep_along(&moves, normals[met])
    target[:] = x
    for j in range(basis.count):
        add_multiple(&target[0], walked[j], basis.moves[j], n)
    total = inner(slope, walked, basis.count)
    if not near or meets_bounds(&target[0], reached, full, limits, movable):
        return total, None
    return total, [i for i in range(rows) if reached[i]]

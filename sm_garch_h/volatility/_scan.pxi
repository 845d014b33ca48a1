# Part of _kernel.pyx: the scan over β for start values.

cdef struct Lanes:  # The scan's state at LANES points, which it takes side by side.
    double[LANES] beta, level, slope, total, product, bent, logs
    double[LANES] pull, g0, g1, h00, h01, h11


cdef inline_void scan_rows(
    Lanes* s, const double* square, const double* shock, size n, bint root, bint bends,
    double weight, double bend,
) noexcept nogil:
    """`total` is the moving average over 1 − β, and `slope` makes up for that."""
    cdef double w, a, b, g, c, t
    cdef size i, k
    for k in range(n):
        for i in range(LANES):
            w = s.level[i] + s.slope[i] * s.total[i]
            a = 1 / w
            b = s.total[i] * a
            s.total[i] = s.beta[i] * s.total[i] + shock[k]
            s.product[i] *= w
            g = c = t = sqrt(square[k] * a) if root else square[k] * a
            if bends:
                g = 1 + bend * t
                s.bent[i] *= g
                c = 1 / g
                g = weight * t * c
                c *= g
            else:
                s.pull[i] += g
            s.g0[i] += (g - 1) * a
            s.g1[i] += (g - 1) * b
            s.h00[i] += c * a * a
            s.h01[i] += c * a * b
            s.h11[i] += c * b * b


cdef cloned_void scan_lanes(
    Lanes* lanes, const double* square, const double* shock, size n, bint root, double weight,
    double bend,
) noexcept nogil:
    cdef Lanes s = lanes[0]  # A local copy can stay in registers.
    cdef size at, i, m
    for at in range(0, n, 16):
        m = min(16, n - at)
        # Constant flags give each kind of h its own loop without branches.
        if root and bend:
            scan_rows(&s, square + at, shock + at, m, True, True, weight, bend)
        elif root:
            scan_rows(&s, square + at, shock + at, m, True, False, weight, bend)
        elif bend:
            scan_rows(&s, square + at, shock + at, m, False, True, weight, bend)
        else:
            scan_rows(&s, square + at, shock + at, m, False, False, weight, bend)
        for i in range(LANES):
            if at + m == n or not (1e-60 < s.product[i] < 1e60 and s.bent[i] < 1e60):
                s.logs[i] += 0.5 * log(s.product[i])
                if bend:
                    s.logs[i] += weight / bend * (1 if root else 0.5) * log(s.bent[i])
                s.product[i], s.bent[i] = 1, 1
    lanes[0] = s


def scan(
    const double[::1] square, const double[::1] shock, double before, tuple form,
    const double[:, ::1] points, double[:, ::1] out,
):
    cdef size n = square.shape[0], count = points.shape[0], first, i, j
    cdef Lanes s
    cdef double power, weight, bend, unit
    power, weight, bend = check_form(form)
    require(n > 0 and shock.shape[0] == n, "square and shock must have one length, above 0")
    require(points.shape[1] >= 3, "each point must have three values")
    require(out.shape[0] == count and out.shape[1] == 6, "out needs six columns for each point")
    with nogil:
        for first from 0 <= first < count by LANES:
            memset(&s, 0, sizeof(s))
            for i in range(LANES):
                j = min(first + i, count - 1)
                unit = 1 - points[j, 0]
                s.beta[i], s.level[i], s.slope[i] = points[j, 0], points[j, 1], points[j, 2] * unit
                s.total[i], s.product[i], s.bent[i] = before / unit, 1, 1
            scan_lanes(&s, &square[0], &shock[0], n, power == 1, weight, bend)
            for j in range(first, min(first + LANES, count)):
                i, unit = j - first, 1 - points[j, 0]
                out[j, 0] = -s.logs[i] - s.pull[i] / power
                out[j, 1], out[j, 2] = s.g0[i] / 2, s.g1[i] * unit / 2
                out[j, 3] = s.h00[i] * power / 4
                out[j, 4] = s.h01[i] * power / 4 * unit
                out[j, 5] = s.h11[i] * power / 4 * unit * unit


cdef void move(double* lane, const double* sums) noexcept:
    cdef double level = lane[1], slope = lane[2], g0 = sums[1], g1 = sums[2], h01 = sums[4]
    cdef double h00 = sums[3] * (1 + 1e-9) + 1e-300, h11 = sums[5] * (1 + 1e-9) + 1e-300
    cdef double determinant = h00 * h11 - h01 * h01 or 1e-300
    cdef double d0 = (h11 * g0 - h01 * g1) / determinant, d1 = (h00 * g1 - h01 * g0) / determinant
    if not (sums[0] >= lane[3] and isfinite(sums[0] + h00 + h11)):
        lane[1], lane[2], lane[4] = (level + 2 * lane[5]) / 3, (slope + 2 * lane[6]) / 3, lane[4] / 2
        return
    if d1 < -slope:
        d0, d1 = (g0 + h01 * slope) / h00, -slope
    if d0 < -0.9 * level:
        d0, d1 = -0.9 * level, max((g1 + 0.9 * h01 * level) / h11, -slope)
    lane[1], lane[2], lane[3], lane[5], lane[6] = level + d0, slope + d1, sums[0], level, slope
    lane[4] = fabs(g0 * d0 + g1 * d1 - (h00 * d0 * d0 + h11 * d1 * d1) / 2 - h01 * d0 * d1)


def climb(double[:, ::1] lanes, list active not None, const double[:, ::1] sums, double margin):
    cdef size i, j, hopeful = 0, count = lanes.shape[0]
    cdef double best = -INFINITY
    require(lanes.shape[1] == 7, "each lane must have seven values")
    require(sums.shape[0] == len(active) and sums.shape[1] == 6, "each active lane needs six sums")
    for j in range(sums.shape[0]):
        i = active[j]
        require(0 <= i < count, "each active lane must exist")
        move(&lanes[i, 0], &sums[j, 0])
    for i in range(count):
        best = max(best, lanes[i, 3])
    moving = []
    for i in range(count):
        if lanes[i, 3] + 4 * lanes[i, 4] > best - margin:
            hopeful += 1
            if lanes[i, 4] > 0.05:
                moving.append((lanes[i, 3] + 2 * lanes[i, 4], i))
    return [] if hopeful == 1 < count else [i for _, i in sorted(moving)[-LANES:]]

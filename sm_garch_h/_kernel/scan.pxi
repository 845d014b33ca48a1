# Part of compiled.pyx: the scan over β for start values.

cdef struct Trial:  # These two are rows of arrays, and `scan.py` describes their fields.
    double beta, level, slope, best, gain, best_level, best_slope

cdef struct Quadratic:
    double value, by_level, by_slope, level_curvature, cross_curvature, slope_curvature

cdef struct Batch:  # The running sums of WIDTH trials, which are taken side by side.
    double[WIDTH] beta, level, slope, total, product, bent, logs
    double[WIDTH] pull, g0, g1, h00, h01, h11


cdef inline_void scan_rows(
    Batch* s, const double* square, const double* shock, size n, bint root, bint bends,
    double weight, double bend,
) noexcept nogil:
    """`total` is the moving average over 1 − β, and `slope` makes up for that."""
    cdef double w, a, b, g, c, t
    cdef size i, k
    for k in range(n):
        for i in range(WIDTH):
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


cdef cloned_void scan_batch(
    Batch* batch, const double* square, const double* shock, size n, bint root, double weight,
    double bend,
) noexcept nogil:
    cdef Batch s = batch[0]  # A local copy can stay in registers.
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
        for i in range(WIDTH):
            if at + m == n or not (1e-60 < s.product[i] < 1e60 and s.bent[i] < 1e60):
                s.logs[i] += 0.5 * log(s.product[i])
                if bend:
                    s.logs[i] += weight / bend * (1 if root else 0.5) * log(s.bent[i])
                s.product[i], s.bent[i] = 1, 1
    batch[0] = s


def scan(
    const double[::1] square, const double[::1] shock, double before, tuple form,
    const double[:, ::1] trials, double[:, ::1] out,
):
    cdef size n = square.shape[0], count = trials.shape[0], first, i, j
    cdef Batch s
    cdef const Trial* trial
    cdef Quadratic* found
    cdef double power, weight, bend, unit
    power, weight, bend = check_form(form)
    require(n > 0 and shock.shape[0] == n, "square and shock must have one length, above 0")
    require(trials.shape[1] >= 3, "each trial must have a beta, a level and a slope")
    require(out.shape[0] == count and out.shape[1] == 6, "out needs six columns for each trial")
    with nogil:
        for first from 0 <= first < count by WIDTH:
            memset(&s, 0, sizeof(s))
            for i in range(WIDTH):
                trial = <const Trial*>&trials[min(first + i, count - 1), 0]
                unit = 1 - trial.beta
                s.beta[i], s.level[i], s.slope[i] = trial.beta, trial.level, trial.slope * unit
                s.total[i], s.product[i], s.bent[i] = before / unit, 1, 1
            scan_batch(&s, &square[0], &shock[0], n, power == 1, weight, bend)
            for j in range(first, min(first + WIDTH, count)):
                i, found = j - first, <Quadratic*>&out[j, 0]
                unit = 1 - s.beta[i]
                found.value = -s.logs[i] - s.pull[i] / power
                found.by_level, found.by_slope = s.g0[i] / 2, s.g1[i] * unit / 2
                found.level_curvature = s.h00[i] * power / 4
                found.cross_curvature = s.h01[i] * power / 4 * unit
                found.slope_curvature = s.h11[i] * power / 4 * unit * unit


cdef void move(Trial* trial, const Quadratic* at) noexcept:
    cdef double level = trial.level, slope = trial.slope, g0 = at.by_level, g1 = at.by_slope
    cdef double h00 = at.level_curvature * (1 + 1e-9) + 1e-300, h01 = at.cross_curvature
    cdef double h11 = at.slope_curvature * (1 + 1e-9) + 1e-300
    cdef double determinant = h00 * h11 - h01 * h01 or 1e-300
    cdef double d0 = (h11 * g0 - h01 * g1) / determinant, d1 = (h00 * g1 - h01 * g0) / determinant
    if not (at.value >= trial.best and isfinite(at.value + h00 + h11)):
        trial.level = (level + 2 * trial.best_level) / 3
        trial.slope = (slope + 2 * trial.best_slope) / 3
        trial.gain /= 2
        return
    if d1 < -slope:
        d0, d1 = (g0 + h01 * slope) / h00, -slope
    if d0 < -0.9 * level:
        d0, d1 = -0.9 * level, max((g1 + 0.9 * h01 * level) / h11, -slope)
    trial.best, trial.best_level, trial.best_slope = at.value, level, slope
    trial.level, trial.slope = level + d0, slope + d1
    trial.gain = fabs(g0 * d0 + g1 * d1 - (h00 * d0 * d0 + h11 * d1 * d1) / 2 - h01 * d0 * d1)


def climb(
    double[:, ::1] trials, list active not None, const double[:, ::1] quadratics, double margin,
):
    cdef size i, j, hopeful = 0, count = trials.shape[0]
    cdef double best = -INFINITY
    require(count > 0 and trials.shape[1] == 7, "each trial must have seven values")
    require(
        quadratics.shape[0] == len(active) and quadratics.shape[1] == 6,
        "each active trial needs a quadratic of six values",
    )
    cdef Trial* trial = <Trial*>&trials[0, 0]
    for j in range(quadratics.shape[0]):
        i = active[j]
        require(0 <= i < count, "each active trial must exist")
        move(trial + i, <const Quadratic*>&quadratics[j, 0])
    for i in range(count):
        best = max(best, trial[i].best)
    moving = []
    for i in range(count):
        if trial[i].best + 4 * trial[i].gain > best - margin:
            hopeful += 1
            if trial[i].gain > 0.05:
                moving.append((trial[i].best + 2 * trial[i].gain, i))
    return [] if hopeful == 1 < count else [i for _, i in sorted(moving)[-WIDTH:]]

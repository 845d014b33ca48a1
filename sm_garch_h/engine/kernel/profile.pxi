# Part of compiled.pyx: the profile of a GARCH(1,1) over β. `profile.py` documents it.
# It takes e² and a power form, where that takes e and a function for h's terms.

cdef struct Batch:  # The running sums of WIDTH fits, which are taken side by side.
    double[WIDTH] beta, level, slope, total, product, bent, logs
    double[WIDTH] pull, g0, g1, h00, h01, h11


cdef inline_void profile_rows(
    Batch* s, Values square, size n, bint root, bint bends, double weight, double bend,
) noexcept nogil:
    """Add n rows. `total` is the moving average divided by 1 − β, and `slope` is times 1 − β."""
    cdef double w, a, b, g, c, t
    cdef size i, k
    for k in range(n):
        for i in range(WIDTH):
            w = s.level[i] + s.slope[i] * s.total[i]
            a = 1 / w
            b = s.total[i] * a
            s.total[i] = s.beta[i] * s.total[i] + square[k]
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


cdef cloned_void profile_batch(
    Batch* batch, Values square, size n, bint root, double weight, double bend,
) noexcept nogil:
    cdef Batch s = batch[0]  # A local copy can stay in registers.
    cdef size at, i, m
    for at in range(0, n, 16):
        m = min(16, n - at)
        # Constant flags give each kind of h its own loop without branches.
        if root and bend:
            profile_rows(&s, square + at, m, True, True, weight, bend)
        elif root:
            profile_rows(&s, square + at, m, True, False, weight, bend)
        elif bend:
            profile_rows(&s, square + at, m, False, True, weight, bend)
        else:
            profile_rows(&s, square + at, m, False, False, weight, bend)
        for i in range(WIDTH):
            if at + m == n or not (1e-60 < s.product[i] < 1e60 and s.bent[i] < 1e60):
                s.logs[i] += 0.5 * log(s.product[i])
                if bend:
                    s.logs[i] += weight / bend * (1 if root else 0.5) * log(s.bent[i])
                s.product[i], s.bent[i] = 1, 1
    batch[0] = s


cdef double profile_step(
    Buffer level, Buffer slope, double g0, double g1, double h00, double h01, double h11,
) noexcept nogil:
    h00, h11 = h00 * (1 + 1e-9) + 1e-300, h11 * (1 + 1e-9) + 1e-300
    cdef double determinant = h00 * h11 - h01 * h01 or 1e-300
    cdef double d0 = (h11 * g0 - h01 * g1) / determinant, d1 = (h00 * g1 - h01 * g0) / determinant
    if d1 < -slope[0]:
        d0, d1 = (g0 + h01 * slope[0]) / h00, -slope[0]
    if d0 < -0.9 * level[0]:
        d0, d1 = -0.9 * level[0], max((g1 + 0.9 * h01 * level[0]) / h11, -slope[0])
    level[0], slope[0] = level[0] + d0, slope[0] + d1
    return fabs(g0 * d0 + g1 * d1 - (h00 * d0 * d0 + h11 * d1 * d1) / 2 - h01 * d0 * d1)


def profile(
    const double[::1] square, double before, tuple form, double margin, double[:, ::1] fits,
):
    cdef size n = square.shape[0], count = fits.shape[1], i, j, _
    cdef Batch s
    cdef double[WIDTH] best, gain, last_level, last_slope
    cdef Form h = form_of(form)
    cdef double curve = h.power / 4, unit, value, top = -INFINITY
    require(n > 0 and fits.shape[0] == 4 and 0 < count <= WIDTH, "wrong shape")
    cdef Buffer level = &fits[1, 0], slope = &fits[2, 0]
    with nogil:
        for i in range(count):
            best[i], gain[i], last_level[i], last_slope[i] = -INFINITY, INFINITY, level[i], slope[i]
        for _ in range(30):
            memset(&s, 0, sizeof(s))
            for i in range(WIDTH):
                j = min(i, count - 1)
                unit = 1 - fits[0, j]
                s.beta[i], s.level[i], s.slope[i] = fits[0, j], level[j], slope[j] * unit
                s.total[i], s.product[i], s.bent[i] = before / unit, 1, 1
            profile_batch(&s, &square[0], n, h.power == 1, h.weight, h.bend)
            for i in range(count):
                unit, value = 1 - s.beta[i], -s.logs[i] - s.pull[i] / h.power
                if value >= best[i] and isfinite(value + s.h00[i] + s.h11[i]):
                    best[i], top = value, max(top, value)
                    last_level[i], last_slope[i] = level[i], slope[i]
                    gain[i] = profile_step(
                        level + i, slope + i, s.g0[i] / 2, s.g1[i] * unit / 2, s.h00[i] * curve,
                        s.h01[i] * curve * unit, s.h11[i] * curve * unit * unit,
                    )
                else:
                    level[i] = (level[i] + 2 * last_level[i]) / 3
                    slope[i] = (slope[i] + 2 * last_slope[i]) / 3
                    gain[i] /= 2
            for i in range(count):
                if gain[i] > 1 and not best[i] + 2 * gain[i] < top - margin:
                    break
            else:  # No fit that matters has much left to gain.
                break
        for i in range(count):
            fits[3, i] = best[i] + min(gain[i], margin)

# Part of compiled.pyx: the filter that is tuned for GARCH. `garch.py` documents it.

cdef inline_void recur_by_eights(Buffer y, size n, double b1, size s) noexcept nogil:
    """`recur` with one lag, for n a multiple of 8.

    Each row is written in terms of the row eight before it, so that eight are taken at once.
    """
    cdef double[BLOCK + 8] room
    cdef double[8] last
    cdef Buffer four = room + (4 if s > 0 else n - 1)  # It gets the sums over four rows.
    cdef double b2 = b1 * b1, b4 = b2 * b2, b8 = b4 * b4
    cdef size k, i, low = 0 if s > 0 else -7
    y[0] += b1 * y[-s]
    for k in range(4):
        four[(k - 4) * s] = last[k] = last[k + 4] = 0
    for k in range(3):
        four[k * s] = y[k * s] + b1 * four[(k - 1) * s]
    for k in range(3 if s > 0 else 1 - n, n if s > 0 else -2):
        four[k] = (y[k] + b1 * y[k - s]) + b2 * (y[k - 2 * s] + b1 * y[k - 3 * s])
    for k in range(n // 8):
        for i in range(8):
            last[i] = (
                four[8 * k * s + low + i] + b4 * four[(8 * k - 4) * s + low + i]
            ) + b8 * last[i]
            y[8 * k * s + low + i] = last[i]


cdef cloned_void recur(Buffer y, size n, Values beta, size q, size s) noexcept nogil:
    """y[k] += sum(beta[j] y[k-1-j]) on a block, with a stride s of ±1. The past precedes y."""
    cdef size k, j, done = 0
    cdef double b1, b2, last, before
    if q == 1 and n >= 8:
        done = n - n % 8
        if s > 0:  # A constant stride lets each loop be vectorised.
            recur_by_eights(y, done, beta[0], 1)
        else:
            recur_by_eights(y, done, beta[0], -1)
    elif q == 2:
        b1, b2, last, before, done = beta[0], beta[1], y[-s], y[-2 * s], n
        for k in range(n):
            last, before = (y[k * s] + b2 * before) + b1 * last, last
            y[k * s] = last
    for k in range(done, n if q else 0):
        last = y[k * s]
        for j in range(q - 1, -1, -1):
            last += beta[j] * y[(k - 1 - j) * s]
        y[k * s] = last


cdef inline void recur_three(Buffer y, size step, size n, double b1, double b2) noexcept nogil:
    """`recur` with two lags on three series, whose steps the processor can then overlap."""
    cdef double[3] last, before
    cdef size k, a
    for a in range(3):
        last[a], before[a] = y[a * step - 1], y[a * step - 2]
    for k in range(n):
        for a in range(3):
            last[a], before[a] = (y[a * step + k] + b2 * before[a]) + b1 * last[a], last[a]
            y[a * step + k] = last[a]


cdef cloned_void add_news(
    Buffer y, size at, size m, size lag, double up, double down, double before,
    Values e, Values u, Values v,
) noexcept nogil:
    """Add u·v from `lag` rows earlier, times `up` or `down` by the sign of e, or else `before`."""
    cdef size k, first = min(max(lag - at, 0), m)
    for k in range(first):
        y[k] += before
    e, u, v = e + at - lag, u + at - lag, v + at - lag
    for k in range(first, m):
        y[k] += (down if e[k] < 0 else up) * (u[k] * v[k])


cdef cloned_void standardize(Buffer z, Buffer inverse, Values e, Values w, size n) noexcept nogil:
    cdef size k
    for k in range(n):
        inverse[k] = 1 / sqrt(w[k])
    for k in range(n):
        z[k] = e[k] * inverse[k]


@cython.final
cdef class GarchFilter(Filter):
    cdef const double[::1] y, past_x
    cdef const double[:, ::1] design, x
    cdef size p, o, q, first_beta
    cdef double square, drift
    cdef readonly double past_w
    cdef bint steady
    # A block of w, after its last q values; the adjoint; a block of w' for each parameter, each
    # after its last q values; a block of w'/w for each; and w' before the sample.
    cdef Buffer w, adjoint, rows, relative, past

    def __init__(self, orders, y, design, x, presample, path, given, size skip):
        self.y, self.design, self.x, (self.p, self.o, self.q) = y, design, x, orders
        self.square, self.steady, self.past_x = presample
        self.first_beta = len(design) + 1 + self.p + self.o
        self.prepare(path, given, skip, self.first_beta + self.q + len(x), len(design))
        require(
            len(y) == self.design.shape[1] == self.x.shape[1] == self.n
            and len(self.past_x) == len(x) and len(path) == DENSITY,
            "wrong data",
        )
        self.w, self.adjoint = self.reserve(self.q + BLOCK), self.reserve(self.n + max(orders))
        self.rows = self.reserve(self.params * (self.q + BLOCK))
        self.relative, self.past = self.reserve(self.params * BLOCK), self.reserve(self.params)

    cdef void add_all_news(self, Buffer y, size at, size m, double factor, Values x) noexcept nogil:
        """The news if x is e and `factor` 1, or its slope if x is a regressor and `factor` −2."""
        cdef size i
        cdef Values e = &self.path[E, 0]
        cdef double alpha, gamma
        for i in range(max(self.p, self.o)):
            alpha, gamma = self.coefficient(0, i), self.coefficient(1, i)
            add_news(
                y, at, m, i + 1, factor * alpha, factor * (alpha + gamma),
                (alpha + gamma / 2) * self.square * (factor == 1), e, e, x,
            )

    cdef inline double coefficient(self, bint of_gamma, size lag) noexcept nogil:
        if lag >= (self.o if of_gamma else self.p):
            return 0
        return self.given[self.moving + 1 + self.p * of_gamma + lag]

    cdef bint run(self) noexcept nogil:
        cdef size at, m, i, q = self.q, first_x = self.first_beta + q
        cdef Values given = &self.given[0]
        cdef Buffer w = self.w + q, e = &self.path[E, 0]
        cdef double level
        # `past` is first the regressor of each parameter before the sample, and then w' there.
        clear(self.past, first_x)
        self.past[self.moving] = 1
        fill(self.past + self.moving + 1, self.square, self.p)
        fill(self.past + self.first_beta - self.o, self.square / 2, self.o)
        copy(self.past + first_x, &self.past_x[0], self.x.shape[0])
        self.drift = 1 / (1 - total(given + self.first_beta, q)) if self.steady else 0
        level = self.drift * dot(given, self.past, self.params)
        self.past_w = level if self.steady else self.square
        fill(self.past + self.first_beta, self.past_w, q)
        for i in range(self.params):
            self.past[i] *= self.drift
        fill(self.w, self.past_w, q)
        for at from 0 <= at < self.n by BLOCK:
            m = min(<size>BLOCK, self.n - at)
            copy(e + at, &self.y[at], m)
            for i in range(self.moving):
                add_multiple(e + at, -given[i], &self.design[i, at], m)
            fill(w, given[self.moving], m)
            for i in range(self.x.shape[0]):
                add_multiple(w, given[first_x + i], &self.x[i, at], m)
            self.add_all_news(w, at, m, 1, e)
            recur(w, m, given + self.first_beta, q, 1)
            copy(&self.path[W, at], w, m)
            standardize(&self.path[Z, at], &self.path[INVERSE_SD, at], e + at, w, m)
            copy(self.w, self.w + m, q)
        return True

    cdef void advance(self, size at, size m) noexcept nogil:
        """Fill `rows` with the block of w' that begins at row `at`."""
        cdef size a, k, lag, q = self.q, step = q + BLOCK, done = 0
        cdef Values e = &self.path[E, 0], beta = &self.given[self.first_beta]
        cdef Buffer row
        for a in range(self.params):
            row, lag = self.rows + a * step + q, a - self.moving
            for k in range(-q, 0):
                row[k] = row[BLOCK + k] if at else self.past[a]
            if a >= self.first_beta + q:
                copy(row, &self.x[a - self.first_beta - q, at], m)
            elif a >= self.first_beta:
                lag = a - self.first_beta + 1
                k = min(max(lag - at, 0), m)
                fill(row, self.past_w, k)
                copy(row + k, &self.path[W, 0] + at + k - lag, m - k)
            else:
                fill(row, lag == 0, m)
                if lag < 0:
                    self.add_all_news(row, at, m, -2, &self.design[a, 0])
                elif lag > self.p:
                    add_news(row, at, m, lag - self.p, 0, 1, self.square / 2, e, e, e)
                elif lag:
                    add_news(row, at, m, lag, 1, 1, self.square, e, e, e)
        while q == 2 and done + 3 <= self.params:
            recur_three(self.rows + done * step + q, step, m, beta[0], beta[1])
            done += 3
        for a in range(done, self.params):
            recur(self.rows + a * step + q, m, beta, q, 1)

    cdef void add_sums(self, Sums* sums) noexcept nogil:
        cdef size n = self.n, q = self.q, step = q + BLOCK, block, at, m, a, j, width = sums.width
        cdef double[BLOCK] inverse, by_w_w, by_mean_mean
        cdef Values beta = &self.given[self.first_beta]
        cdef double inherited = 0
        for block in range((n - 1) // BLOCK if sums.terms else -1, -1, -1):
            at = block * BLOCK
            m = min(<size>BLOCK, n - at)
            multiply(inverse, &self.path[INVERSE_SD, at], &self.path[INVERSE_SD, at], m)
            multiply(self.adjoint + at, inverse, sums.terms + BY_W * n + at, m)
            recur(self.adjoint + at + m - 1, m, beta, q, -1)
        for at from 0 <= at < n by BLOCK:
            m = min(<size>BLOCK, n - at)
            self.advance(at, m)
            multiply(inverse, &self.path[INVERSE_SD, at], &self.path[INVERSE_SD, at], m)
            for a in range(self.params):
                multiply(self.relative + a * BLOCK, self.rows + a * step + q, inverse, m)
            if sums.terms:
                copy(by_w_w, sums.terms + BY_W_W * n + at, m)
                add_multiple(by_w_w, -1, sums.terms + BY_W * n + at, m)
                for a in range(self.params):
                    for j in range(q):
                        sums.half[a * width + self.first_beta + j] += dot(
                            self.adjoint + at, self.rows + a * step + q - 1 - j, m
                        )
                if self.moving:
                    self.add_mean_curvature(sums, at, m, by_mean_mean)
            add_block(
                sums, at, m, self.relative, BLOCK, &self.design[0, 0] + at, n, by_w_w, by_mean_mean
            )
        if not sums.terms:
            return
        for j in range(q):  # The steady state before the sample has second derivatives too.
            inherited += beta[j] * total(self.adjoint, j + 1)
        for a in range(self.params):
            for j in range(q):
                sums.half[a * width + self.first_beta + j] += inherited * self.drift * self.past[a]

    cdef void add_mean_curvature(
        self, Sums* sums, size at, size m, Buffer by_mean_mean,
    ) noexcept nogil:
        """The second derivatives of w that pass through e²."""
        cdef double[BLOCK] work
        cdef Values e = &self.path[E, 0], adjoint = self.adjoint + at
        cdef double alpha, gamma
        cdef size a, i, lag
        copy(by_mean_mean, sums.terms + BY_MEAN_MEAN * self.n + at, m)
        for i in range(max(self.p, self.o)):
            alpha, gamma = 2 * self.coefficient(0, i), 2 * self.coefficient(1, i)
            add_news(by_mean_mean, 0, m, 0, alpha, alpha + gamma, 0, e + at, ONES, adjoint + i + 1)
        for a in range(self.moving):
            for i in range(self.p + self.o):
                clear(work, m)
                lag = 1 + (i if i < self.p else i - self.p)
                add_news(work, at, m, lag, -2 * (i < self.p), -2, 0, e, e, &self.design[a, 0])
                sums.half[a * sums.width + self.moving + 1 + i] += dot(work, adjoint, m)

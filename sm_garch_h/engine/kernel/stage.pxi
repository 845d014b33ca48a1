# Part of compiled.pyx: a recursion of states on some rows. `stage.py` documents it.

cdef struct Arrival:
    size state, lag

cdef struct Derivative:  # Of a function by a variable, or the second by two variables.
    size of, by

cdef struct Wiring:  # The fields of `RowSpec`.
    const Arrival* arrivals
    const Derivative* backward
    const Derivative* first
    const Derivative* second
    const size* counts
    size updates, backwards, firsts, seconds, states, depth
    size intercept, error, multiplier, weighted, source, omega, exog, params
    bint settles

cdef struct Link:  # A row adds weight[k] source[k] to target[k].
    double* target
    const double* source
    const double* weight


cdef const void* start_of(array) except? NULL:
    cdef const size[::1] flat = array.reshape(-1)
    return &flat[0]


cdef class Weights:
    cdef const double[:, ::1] table
    cdef const size[::1] params
    cdef double[:, ::1] sums, sent, received
    cdef bint outside  # Whether `FourierSum` takes the sums.

    def __init__(self, table, params, sums, sent=None, received=None):
        self.table, self.params, self.sums = table, params, sums
        self.sent, self.received, self.outside = sent, received, sent is not None
        require(len(table) == 1 + len(params), "each parameter needs its slopes")
        require(self.sums.shape[1] == self.table.shape[1] > 0, "each lag needs its sums")


cdef class Row:
    cdef readonly object spec
    cdef readonly Machine path
    cdef Machine backward, first, second
    cdef Wiring wiring
    cdef size registers, given

    def __init__(self, spec):
        cdef Machine machine
        cdef Wiring* w = &self.wiring
        self.spec, machines = spec, [Machine(program) for program in spec.programs]
        self.path, self.backward, self.first, self.second = machines
        w.arrivals, w.updates = <const Arrival*>start_of(spec.arrivals), len(spec.arrivals)
        w.counts, w.states = <const size*>start_of(spec.counts), len(spec.counts)
        backward, first, second = spec.derivatives
        w.backward, w.backwards = <const Derivative*>start_of(backward), len(backward)
        w.first, w.firsts = <const Derivative*>start_of(first), len(first)
        w.second, w.seconds = <const Derivative*>start_of(second), len(second)
        w.intercept, w.error, w.multiplier, w.weighted, w.source = spec.roles
        (w.omega, w.exog, w.params), w.depth, w.settles = spec.positions, spec.depth, spec.settles
        for machine in machines:
            self.registers = max(self.registers, machine.registers)
            self.given = max(self.given, machine.given, w.params)


@cython.final
cdef class Stage:
    cdef Row row
    cdef Wiring w
    cdef Stage before
    cdef Weights weights
    cdef const double[::1] y
    cdef const double[:, ::1] design, x, columns, multiplier
    cdef size n, width, lanes, window, lags, slope_rows, given
    cdef double** r
    cdef Link* links
    cdef size* first_slope
    # The states and their adjoints on all rows; the registers; the slopes on a block of rows; and
    # for a weighted sum the past of its source, then of that one's slopes, and its adjoint.
    cdef double* values
    cdef double* adjoint
    cdef double* space
    cdef double* slopes
    cdef double* past
    cdef double* spread

    def __init__(
        self, Row row not None, Stage before, y, design, x, columns, Weights weights,
        multiplier=None,
    ):
        cdef Wiring w = row.wiring
        cdef size s, n = len(y), kept = 0
        require(n > 0 and not self.r, "there must be at least one row")
        self.row, self.w, self.before, self.weights, self.n = row, w, before, weights, n
        self.y, self.design, self.x, self.columns = y, design, x, columns
        require(
            self.design.shape[1] == self.x.shape[1] == self.columns.shape[1] == n
            and len(design) <= w.omega and w.exog + len(x) <= w.params
            and w.states + len(columns) == row.path.series,
            "the data have a wrong shape",
        )
        if w.multiplier >= 0:
            require(
                multiplier.shape[1] == n and len(multiplier) <= w.params == w.counts[w.multiplier],
                "the multiplier's regressors have a wrong shape",
            )
            self.multiplier = multiplier
        require(
            before is None or before.w.params == w.params and before.w.depth <= w.depth + n,
            "the stage before this one does not fit it",
        )
        if w.weighted >= 0:
            require(weights is not None, "the weights must be given")
            self.lags, kept = weights.table.shape[1], 1 + w.counts[w.source]
            require(
                len(weights.sums) >= kept and all([0 <= at < w.params for at in weights.params])
                and (not weights.outside or (
                    weights.sent.shape[1] == weights.received.shape[1] == n
                    and len(weights.sent) == kept + 1 == len(weights.received) - len(weights.params)
                )),
                "the weights have a wrong shape",
            )
        self.given = max(row.given, 0 if before is None else before.given)
        self.lanes, self.width = min(<size>LANES, n), n + w.depth
        self.window = self.lanes + w.depth
        self.first_slope = <size*>allocate(w.states, sizeof(size))
        for s in range(w.states):
            self.first_slope[s], self.slope_rows = self.slope_rows, self.slope_rows + w.counts[s]
        self.r = <double**>allocate(row.registers, sizeof(double*))
        self.links = <Link*>allocate((w.firsts + w.updates) * (w.params + 1), sizeof(Link))
        self.values = <double*>allocate(
            2 * w.states * self.width + row.registers * self.lanes + self.slope_rows * self.window
            + (kept + 1) * (self.lags + n) * (kept > 0),
            sizeof(double),
        )
        self.adjoint = self.values + w.states * self.width
        self.space = self.adjoint + w.states * self.width
        self.slopes = self.space + row.registers * self.lanes
        self.past = self.slopes + self.slope_rows * self.window
        self.spread = self.past + kept * (self.lags + n)

    def __dealloc__(self):
        free(self.r)
        free(self.links)
        free(self.first_slope)
        free(self.values)

    def states(self):
        cdef double[:, ::1] out = numpy.empty((self.w.states, self.width))
        copy(&out[0, 0], self.values, self.w.states * self.width)
        return out.base

    def run(self, const double[::1] given, const double[:, ::1] start, double[:, ::1] out):
        cdef size s
        require(given.shape[0] >= self.given, "a parameter is missing")
        require(
            start.shape[0] <= self.w.states and start.shape[1] <= self.width
            and self.w.updates + out.shape[0] <= len(self.row.path.outputs)
            and out.shape[1] == self.n,
            "start or out has a wrong shape",
        )
        with nogil:
            clear(self.values, self.w.states * self.width)
            for s in range(start.shape[0]):
                copy(self.state(s), &start[s, 0], start.shape[1])
            self.row.path.start(self.r, self.space, self.lanes, &given[0])
            self.run_rows(&out[0, 0], out.shape[0])

    cdef inline double* state(self, size state) noexcept nogil:
        return self.values + state * self.width

    cdef inline double* adjoint_of(self, size state) noexcept nogil:
        return self.adjoint + state * self.width

    cdef inline double* slope(self, size state, size param) noexcept nogil:
        return self.slopes + (self.first_slope[state] + param) * self.window

    cdef inline size delta(self, size regressor) noexcept nogil:
        return self.w.params - self.multiplier.shape[0] + regressor

    cdef void point(self, size at, const double* terms, bint with_adjoints) noexcept nogil:
        """Point the series of a program at their values from row `at` on."""
        cdef size i, more = self.row.path.series
        cdef const Arrival* to = self.w.arrivals
        for i in range(self.w.states):
            self.r[i] = self.state(i) + at
        for i in range(self.columns.shape[0]):
            self.r[self.w.states + i] = <double*>&self.columns[i, at]
        for i in range(3 if terms else 0):
            self.r[more + i] = <double*>terms + (OWN + i) * self.n + at
        for i in range(self.w.updates if with_adjoints else 0):
            self.r[more + 3 + i] = self.adjoint_of(to[i].state) + to[i].lag + at

    # The path

    cdef void forward(self, const double* given, double* out, size outputs) noexcept nogil:
        cdef size i, n = self.n
        cdef double* state
        clear(self.values, self.w.states * self.width)
        if self.before is not None:
            self.before.forward(given, NULL, 0)
            for i in range(min(self.w.states, self.before.w.states)):
                copy(self.state(i), self.before.state(i) + self.before.n, self.before.w.depth)
        if self.w.intercept >= 0:
            state = self.state(self.w.intercept)
            add_constant(state, given[self.w.omega], n)
            for i in range(self.x.shape[0]):
                add_multiple(state, given[self.w.exog + i], &self.x[i, 0], n)
        if self.w.error >= 0:
            state = self.state(self.w.error)
            add_multiple(state, 1, &self.y[0], n)
            for i in range(self.design.shape[0]):
                add_multiple(state, -given[i], &self.design[i, 0], n)
        if self.w.multiplier >= 0:
            for i in range(self.multiplier.shape[0]):
                add_multiple(
                    self.state(self.w.multiplier), given[self.delta(i)], &self.multiplier[i, 0], n
                )
        self.row.path.start(self.r, self.space, self.lanes, given)
        if self.w.settles:
            self.settle()
        self.run_rows(out, outputs)

    cdef void settle(self) noexcept nogil:
        cdef const size* results = &self.row.path.outputs[0]
        cdef double change, share, last = 0, limit = 0.9
        cdef double** r = self.r
        cdef double* state
        cdef size i, tries
        self.point(0, NULL, False)
        for tries in range(200):
            if self.lags:
                r[self.w.weighted][0] = self.summed(0, 0, r[self.w.source][0])
            self.row.path.run(r, 1)
            if self.lags:
                r[self.w.weighted][0] = 0
            change = r[results[self.w.updates]][0]
            limit = fabs(last) / 2 if change * last < 0 else limit
            share = min(1.0, limit / fabs(change))
            last = share * change
            for i in range(self.w.updates):
                state = r[self.w.arrivals[i].state]
                state[0] += share * (r[results[i]][0] - state[0])
            if not fabs(last) > 1e-5:
                return
        self.values[0] = NAN

    cdef void run_rows(self, double* out, size outputs) noexcept nogil:
        cdef const Operation* code = self.row.path.code
        cdef size once = self.row.path.once, ahead = self.row.path.ahead
        cdef size in_turn = self.row.path.in_turn, updates = self.w.updates, lags = self.lags
        cdef size at, m, k, i, a, b, previous
        cdef const size* results = &self.row.path.outputs[0]
        cdef const Arrival* to = self.w.arrivals
        cdef double** r = self.r
        cdef Link* links = self.links
        cdef double first, last = 0, carried = 0
        # Whether the last result is the first update, and goes to the first state's next row.
        cdef size carries = (
            in_turn > ahead and results[0] == code[in_turn - 1].out
            and to[0].state == 0 and to[0].lag == 1
        )
        for at from 0 <= at < self.n by self.lanes:
            m = min(self.lanes, self.n - at)
            self.point(at, NULL, False)
            operate_rows(code + once, ahead - once, r, m)
            for i in range(updates):
                links[i].target, links[i].source = r[to[i].state] + to[i].lag, r[results[i]]
            for k in range(m):
                r[0][k] = first = r[0][k] + carried
                if lags:
                    r[self.w.weighted][k] += self.summed(0, at + k, r[self.w.source][k])
                # Each row waits for the one before, and a trip through memory would double that.
                previous = -1
                for i in range(ahead, in_turn):
                    a, b = code[i].a, code[i].b
                    if a == previous:
                        last = operate(code[i].op, last, last if a == b else r[b][k])
                    elif b == previous:
                        last = operate(code[i].op, r[a][k], last)
                    elif a == 0:
                        last = operate(code[i].op, first, r[b][k])
                    else:
                        last = operate(code[i].op, r[a][k], r[b][k])
                    previous = code[i].out
                    r[previous][k] = last
                if carries:
                    carried = last
                for i in range(carries, updates):
                    links[i].target[k] += links[i].source[k]
            operate_rows(code + in_turn, self.row.path.count - in_turn, r, m)
            for i in range(outputs):
                copy(out + i * self.n + at, r[results[updates + i]], m)
        self.values[self.n] += carried

    # The adjoint

    cdef void backward(self, const double* given, const double* terms) noexcept nogil:
        """Carry the adjoint from the rows after the last, where it has been set, to the first."""
        cdef size block, at, m, i, k, count
        cdef Link* links = self.links
        cdef const double* result
        cdef Derivative one
        cdef Arrival to
        self.row.backward.start(self.r, self.space, self.lanes, given)
        clear(self.spread, (self.lags + self.n) * (self.lags > 0))
        for block in range((self.n - 1) // self.lanes, -1, -1):
            at, count = block * self.lanes, 0
            m = min(self.lanes, self.n - at)
            self.point(at, terms, False)
            self.row.backward.run(self.r, m)
            for i in range(self.w.backwards):
                one, result = self.w.backward[i], self.r[self.row.backward.outputs[i]]
                if one.of == self.w.updates:
                    add_multiple(self.adjoint_of(one.by) + at, 1, result, m)
                    continue
                to = self.w.arrivals[one.of]
                links[count] = Link(
                    self.adjoint_of(one.by) + at, self.adjoint_of(to.state) + to.lag + at, result
                )
                count += 1
            for k in range(m - 1, -1, -1):
                for i in range(count):
                    links[i].target[k] += links[i].weight[k] * links[i].source[k]
                if self.lags:
                    self.adjoint_of(self.w.source)[at + k] += self.spread_adjoint(at + k)

    cdef void all_backward(self, const double* given, const double* terms) noexcept nogil:
        """`backward` for this stage and for all before it."""
        cdef size s
        cdef double* end
        self.backward(given, terms)
        if self.before is not None:
            clear(self.before.adjoint, self.before.w.states * self.before.width)
            for s in range(min(self.w.states, self.before.w.states)):
                end = self.before.adjoint_of(s) + self.before.n
                copy(end, self.adjoint_of(s), self.before.w.depth)
            self.before.all_backward(given, NULL)

    # The slopes, and the sums that they give

    cdef void differentiate(self, const double* given, Sums* sums, double* rows) noexcept nogil:
        """Add to the sums. The last stage has `rows`, for the slopes of its functions."""
        cdef size at, m, s, a, depth = self.w.depth
        cdef const size* results = &self.row.second.outputs[0]
        cdef double* slope
        clear(self.slopes, self.slope_rows * self.window)
        if self.before is not None:
            self.before.differentiate(given, sums, NULL)
            for s in range(min(self.w.states, self.before.w.states)):
                for a in range(min(self.w.counts[s], self.before.w.counts[s])):
                    copy(self.slope(s, a), self.before.slope(s, a), self.before.w.depth)
        if sums.exact:
            self.row.second.start(self.r, self.space, self.lanes, given)
        else:
            self.row.first.start(self.r, self.space, self.lanes, given)
            results = &self.row.first.outputs[0]
        for at from 0 <= at < self.n by self.lanes:
            m = min(self.lanes, self.n - at)
            self.point(at, sums.terms if rows and sums.exact else NULL, sums.exact)
            if sums.exact:
                self.row.second.run(self.r, m)
            else:
                self.row.first.run(self.r, m)
            self.carry_slopes(at, m, results, sums.exact)
            if rows:
                self.add_functions(at, m, results, sums, rows)
            if sums.exact:
                self.add_curvature(m, results + self.w.firsts, sums)
            for a in range(self.slope_rows):  # What reaches beyond this block begins the next.
                slope = self.slopes + a * self.window
                copy(slope, slope + m, depth)
                clear(slope + depth, self.lanes)

    cdef void carry_slopes(self, size at, size m, const size* results, bint exact) noexcept nogil:
        cdef size i, k, a, count = 0, states = self.w.states, intercept = self.w.intercept
        cdef Link* links = self.links
        cdef Derivative one
        cdef Arrival to
        if intercept >= 0:
            add_constant(self.slope(intercept, self.w.omega), 1, m)
            for i in range(self.x.shape[0]):
                add_multiple(self.slope(intercept, self.w.exog + i), 1, &self.x[i, at], m)
        for i in range(self.design.shape[0] if self.w.error >= 0 else 0):
            add_multiple(self.slope(self.w.error, i), -1, &self.design[i, at], m)
        for i in range(self.multiplier.shape[0] if self.w.multiplier >= 0 else 0):
            copy(self.slope(self.w.multiplier, self.delta(i)), &self.multiplier[i, at], m)
        for i in range(self.w.firsts):
            one = self.w.first[i]
            if one.of >= self.w.updates:
                break
            to = self.w.arrivals[one.of]
            if one.by >= states:
                a = one.by - states
                add_multiple(self.slope(to.state, a) + to.lag, 1, self.r[results[i]], m)
                continue
            for a in range(min(self.w.counts[to.state], self.w.counts[one.by])):
                links[count] = Link(
                    self.slope(to.state, a) + to.lag, self.slope(one.by, a), self.r[results[i]]
                )
                count += 1
        for k in range(m if count or self.lags else 0):
            if self.lags:
                self.sum_slopes(at + k, k, exact)
            for i in range(count):
                links[i].target[k] += links[i].weight[k] * links[i].source[k]

    cdef void add_functions(
        self, size at, size m, const size* results, Sums* sums, double* rows,
    ) noexcept nogil:
        """Chain the slopes of log w, the mean and the density, and add them to the sums."""
        cdef size i, a, states = self.w.states, params = self.w.params
        cdef size[3] starts = [0, params, params + sums.moving]
        cdef const double* result
        cdef double* first
        cdef Derivative one
        clear(rows, sums.slope_rows * LANES)
        for i in range(self.w.firsts):
            one, result = self.w.first[i], self.r[results[i]]
            if one.of < self.w.updates:
                continue
            first = rows + LANES * starts[one.of - self.w.updates]
            if one.by >= states:
                add_multiple(first + (one.by - states) * LANES, 1, result, m)
                continue
            for a in range(self.w.counts[one.by]):
                add_product(first + a * LANES, result, self.slope(one.by, a), m)
        add_block(sums, at, m, rows, LANES, rows + params * LANES, LANES, NULL, NULL)
        for a in range(starts[2], sums.slope_rows):
            if sums.slopes:
                copy(sums.slopes + a * self.n + at, rows + a * LANES, m)
            if sums.terms:
                result = sums.terms + OWN * self.n + at
                sums.gradient[a - starts[2]] += dot(result, rows + a * LANES, m)

    cdef void add_curvature(self, size m, const size* results, Sums* sums) noexcept nogil:
        cdef size o, i, j, a, b, states = self.w.states, width = sums.width
        cdef double[LANES] work
        cdef const double* second
        cdef double* half = sums.half
        for o in range(self.w.seconds):
            i, j, second = self.w.second[o].of, self.w.second[o].by, self.r[results[o]]
            if i >= states:
                half[(i - states) * width + j - states] += total(second, m) * share_of(i, j)
                continue
            for a in range(self.w.counts[i]):
                if j >= states:
                    half[a * width + j - states] += dot(second, self.slope(i, a), m)
                    continue
                multiply(work, second, self.slope(i, a), m)
                for b in range(a + 1 if i == j else self.w.counts[j]):
                    half[a * width + b] += dot(work, self.slope(j, b), m) * (
                        share_of(a, b) if i == j else 1
                    )

    # The weighted sum

    cdef double summed(self, size which, size k, double value) noexcept nogil:
        """Keep row k of the source, or of one of its slopes. Return the weighted sum up to it."""
        cdef double* past = self.past + which * (self.lags + self.n) + k
        if self.weights.outside:
            self.weights.sent[which, k] = value
            return self.weights.received[which, k]
        if k == 0:
            fill(past, value, self.lags)
        past[self.lags - 1] = value
        return dot(&self.weights.table[0, 0], past, self.lags)

    cdef double spread_adjoint(self, size k) noexcept nogil:
        """Spread the sum's adjoint on row k over its lags. Return all that has reached that row."""
        cdef double value = self.adjoint_of(self.w.weighted)[k]
        if self.weights.outside:
            return self.summed(1 + self.w.counts[self.w.source], k, value)
        add_multiple(self.spread + k, value, &self.weights.table[0, 0], self.lags)
        return self.spread[k + self.lags - 1] if k else total(self.spread, self.lags)

    cdef void sum_slopes(self, size row, size k, bint exact) noexcept nogil:
        cdef size a, weighted = self.w.weighted, source = self.w.source
        cdef size count = self.w.counts[source]
        for a in range(count):
            self.slope(weighted, a)[k] += self.summed(1 + a, row, self.slope(source, a)[k])
        for a in range(self.weights.params.shape[0]):
            self.slope(weighted, self.weights.params[a])[k] += (
                self.weights.received[count + 2 + a, row] if self.weights.outside
                else dot(&self.weights.table[1 + a, 0], self.past + row, self.lags)
            )
        for a in range(1 + count if exact and not self.weights.outside else 0):
            add_multiple(
                &self.weights.sums[a, 0], self.adjoint_of(weighted)[row],
                self.past + a * (self.lags + self.n) + row, self.lags,
            )

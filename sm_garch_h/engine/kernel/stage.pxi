# Part of compiled.pyx: a recursion of states on some rows. `stage.py` documents it.

cdef struct Arrival:
    size state, lag

cdef struct Input:
    size state, param

cdef struct Derivative:  # Of a function by a variable, or the second by two variables.
    size of, by

cdef struct Link:  # Row k adds weight[k] * source[k] to target[k].
    Buffer target
    Values source, weight

ctypedef const Derivative* Derivatives


@cython.final
cdef class Stage(Workspace):
    cdef readonly object row, values, adjoint
    cdef Stage before
    cdef Machine path, backward, first, second
    cdef const Arrival* arrivals
    cdef const Input* inputs
    cdef Derivatives backward_at, first_at, second_at
    cdef const size[::1] counts
    cdef const double[::1] weights
    cdef double[:, ::1] value_rows, adjoint_rows, sent, received
    cdef size n, states, updates, params, depth, weighted, source, lags, columns, regressors
    # `shared` states are handed on by the stage before. A block has `lanes` rows, and the slopes
    # on it reach `depth` rows further, over a `window`.
    cdef size shared, lanes, window, slope_rows, given
    cdef bint settles, in_turn
    cdef Values* data
    cdef Buffer* r  # The registers.
    cdef Link* links
    cdef size* first_slope
    cdef Buffer space, slopes

    def __init__(self, row, Stage before, data, weights=None):
        cdef const double[::1] series
        cdef size i, registers = 0
        cdef Machine machine
        self.row, self.before, self.n, self.counts = row, before, len(data[0]), row.counts
        self.path, self.backward, self.first, self.second = row.machines
        self.arrivals, self.updates = <Arrival*>start_of(row.arrivals), len(row.arrivals)
        self.inputs = <Input*>start_of(row.inputs)
        self.backward_at = <Derivatives>start_of(row.backward_at)
        self.first_at = <Derivatives>start_of(row.first_at)
        self.second_at = <Derivatives>start_of(row.second_at)
        self.params, self.depth, self.settles = row.params, row.depth, row.settles
        self.states, self.given = len(row.counts), self.path.given
        self.columns = self.path.series - self.states
        self.regressors = len(data) - self.columns
        require(0 <= self.regressors <= len(row.inputs), "wrong data")
        self.data = <Values*>self.reserve(len(data))
        self.kept.append(data)
        for i, series in enumerate(data):
            require(series.shape[0] == self.n > 0, "wrong data")
            self.data[i] = &series[0]
        if before is not None:
            self.shared, self.given = min(self.states, before.states), max(self.given, before.given)
        if weights is not None:
            self.weights, self.sent, self.received = weights.values, weights.sent, weights.received
            self.weighted, self.source, self.in_turn = row.weighted, row.source, weights.in_turn
            self.lags = self.weights.shape[0]
            require(weights.row is row and weights.n == self.n, "wrong weights")
        self.value_rows = self.values = numpy.zeros((self.states, self.n + self.depth))
        self.adjoint_rows = self.adjoint = numpy.zeros((self.states, self.n + self.depth))
        self.lanes = min(<size>LANES, self.n)
        self.window = self.lanes + self.depth
        self.first_slope = <size*>self.reserve(self.states)
        for i in range(self.states):
            self.first_slope[i], self.slope_rows = self.slope_rows, self.slope_rows + self.counts[i]
        for machine in row.machines:
            registers = max(registers, machine.registers)
        self.r, self.space = <Buffer*>self.reserve(registers), self.reserve(registers * self.lanes)
        self.slopes = self.reserve(self.slope_rows * self.window)
        self.links = <Link*>self.reserve(3 * (self.first.count + self.updates) * (self.params + 1))

    def run(self, const double[::1] given, double[:, ::1] out):
        require(given.shape[0] >= self.given, "a parameter is missing")
        require(out.shape[1] == self.n and self.updates + len(out) <= self.path.count, "wrong out")
        with nogil:
            self.forward(&given[0], &out[0, 0], out.shape[0])

    def carry_back(self, const double[::1] given, const double[:, ::1] terms):
        require(given.shape[0] >= self.given, "a parameter is missing")
        require(terms.shape[0] == 3 and terms.shape[1] == self.n, "wrong terms")
        with nogil:
            self.run_backward(&given[0], &terms[0, 0])

    cdef inline Buffer state(self, size state) noexcept nogil:
        return &self.value_rows[state, 0]

    cdef inline Buffer slope(self, size state, size param) noexcept nogil:
        return self.slopes + (self.first_slope[state] + param) * self.window

    cdef inline Buffer adjoint_of(self, size update) noexcept nogil:
        return &self.adjoint_rows[self.arrivals[update].state, self.arrivals[update].lag]

    cdef void point(self, size at, Values terms, bint with_adjoints) noexcept nogil:
        """Point the series of a program at their values from row `at` on."""
        cdef size i, more = self.path.series
        for i in range(self.states):
            self.r[i] = self.state(i) + at
        for i in range(self.columns):
            self.r[self.states + i] = <Buffer>self.data[i] + at
        for i in range(3 if terms else 0):
            self.r[more + i] = <Buffer>terms + i * self.n + at
        for i in range(self.updates if with_adjoints else 0):
            self.r[more + 3 + i] = self.adjoint_of(i) + at

    # The path

    cdef void forward(self, Values given, Buffer out, size outputs) noexcept nogil:
        cdef size i, n = self.n
        cdef Input to
        clear(self.state(0), self.states * (n + self.depth))
        if self.before is not None:
            self.before.forward(given, NULL, 0)
        for i in range(self.shared):
            copy(self.state(i), self.before.state(i) + self.before.n, self.before.depth)
        for i in range(self.regressors):
            to = self.inputs[i]
            add_multiple(self.state(to.state), given[to.param], self.data[self.columns + i], n)
        if self.lags:
            add_multiple(self.state(self.weighted), 1, &self.received[0, 0], n)
        self.path.start(self.r, self.space, self.lanes, given)
        if self.settles:
            self.settle()
        self.run_rows(out, outputs)

    cdef void settle(self) noexcept nogil:
        cdef double change, share, last = 0, limit = 0.9
        cdef Buffer state
        cdef size i, _
        self.point(0, NULL, False)
        for _ in range(200):
            self.path.run(self.r, 1)
            change = self.r[self.path.outputs[self.updates]][0]
            limit = fabs(last) / 2 if change * last < 0 else limit
            share = min(1.0, limit / fabs(change))
            last = share * change
            for i in range(self.updates):
                state = self.state(self.arrivals[i].state)
                state[0] += share * (self.r[self.path.outputs[i]][0] - state[0])
            if not fabs(last) > 1e-5:
                return
        self.value_rows[0, 0] = NAN

    cdef void run_rows(self, Buffer out, size outputs) noexcept nogil:
        cdef const Operation* code = self.path.code
        cdef size once = self.path.once, ahead = self.path.ahead, serial = self.path.serial
        cdef size updates = self.updates, lags = self.lags, at, m, k, i, a, b, previous
        cdef const size* results = &self.path.outputs[0]
        cdef const Arrival* to = self.arrivals
        cdef Buffer* r = self.r
        cdef Link* links = self.links
        cdef double first, last = 0, carried = 0
        # Each row waits for the one before, and a trip through memory would double that wait. So
        # the last result stays in a variable, and `carried` takes it to the first state's next row.
        cdef bint carries = (
            serial > ahead and results[0] == code[serial - 1].out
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
                    r[self.weighted][k] += self.summed(0, at + k, r[self.source][k])
                previous = -1
                for i in range(ahead, serial):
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
            operate_rows(code + serial, self.path.length - serial, r, m)
            for i in range(outputs):
                copy(out + i * self.n + at, r[results[updates + i]], m)
        self.value_rows[0, self.n] += carried

    # The adjoint

    cdef void run_backward(self, Values given, Values terms) noexcept nogil:
        """Carry the adjoint from the rows after the last, where it has been set, to the first."""
        cdef size block, at, m, i, k, count
        cdef Link* links = self.links
        cdef Buffer target, result
        cdef Derivative one
        self.backward.start(self.r, self.space, self.lanes, given)
        for i in range(self.states):
            clear(&self.adjoint_rows[i, 0], self.n)
        if self.lags:
            copy(&self.adjoint_rows[self.source, 0], &self.received[1 + self.params, 0], self.n)
            clear(&self.sent[self.sent.shape[0] - 1, 0], self.sent.shape[1])
        for block in range((self.n - 1) // self.lanes, -1, -1):
            at, count = block * self.lanes, 0
            m = min(self.lanes, self.n - at)
            self.point(at, terms, False)
            self.backward.run(self.r, m)
            for i in range(self.backward.count):
                one, result = self.backward_at[i], self.r[self.backward.outputs[i]]
                target = &self.adjoint_rows[one.by, at]
                if one.of == self.updates:
                    add_multiple(target, 1, result, m)
                else:
                    links[count] = Link(target, self.adjoint_of(one.of) + at, result)
                    count += 1
            for k in range(m - 1, -1, -1):
                for i in range(count):
                    links[i].target[k] += links[i].weight[k] * links[i].source[k]
                if self.in_turn:
                    self.adjoint_rows[self.source, at + k] += self.spread_adjoint(at + k)

    # The slopes, and the sums that they give

    cdef void differentiate(self, Values given, Sums* sums, Buffer rows) noexcept nogil:
        """Add to the sums. Only the last stage has `rows`, for the slopes of its functions."""
        cdef size at, m, s, a, depth = self.depth
        cdef const size* results = &self.first.outputs[0]
        cdef Values terms = sums.terms + OWN * self.n if rows and sums.exact else NULL
        cdef Buffer slope
        if sums.exact:
            self.run_backward(given, terms)
            for s in range(self.shared):
                slope = &self.before.adjoint_rows[s, self.before.n]
                copy(slope, &self.adjoint_rows[s, 0], self.before.depth)
        if self.before is not None:
            self.before.differentiate(given, sums, NULL)
        clear(self.slopes, self.slope_rows * self.window)
        for s in range(self.shared):
            for a in range(min(self.counts[s], self.before.counts[s])):
                copy(self.slope(s, a), self.before.slope(s, a), self.before.depth)
        if sums.exact:
            self.second.start(self.r, self.space, self.lanes, given)
            results = &self.second.outputs[0]
        else:
            self.first.start(self.r, self.space, self.lanes, given)
        for at from 0 <= at < self.n by self.lanes:
            m = min(self.lanes, self.n - at)
            self.point(at, terms, sums.exact)
            if sums.exact:
                self.second.run(self.r, m)
            else:
                self.first.run(self.r, m)
            self.carry_slopes(at, m, results)
            if rows:
                self.add_functions(at, m, results, sums, rows)
            if sums.exact:
                self.add_curvature(m, results + self.first.count, sums)
            for a in range(self.slope_rows):  # What reaches beyond this block begins the next.
                slope = self.slopes + a * self.window
                copy(slope, slope + m, depth)
                clear(slope + depth, self.lanes)

    cdef void carry_slopes(self, size at, size m, const size* results) noexcept nogil:
        """Solve the linear recursion of the states' slopes on a block."""
        cdef size i, k, a, by, summed, count = 0, states = self.states
        cdef Link* links = self.links
        cdef Values result
        cdef Arrival to
        for i in range(self.regressors):
            result = self.data[self.columns + i] + at
            add_multiple(self.slope(self.inputs[i].state, self.inputs[i].param), 1, result, m)
        for a in range(self.params if self.lags else 0):
            add_multiple(self.slope(self.weighted, a), 1, &self.received[1 + a, at], m)
        for i in range(self.first.count):
            if self.first_at[i].of >= self.updates:
                break
            to, by = self.arrivals[self.first_at[i].of], self.first_at[i].by
            result = self.r[results[i]]
            if by >= states:
                add_multiple(self.slope(to.state, by - states) + to.lag, 1, result, m)
                continue
            for a in range(min(self.counts[to.state], self.counts[by])):
                links[count] = Link(self.slope(to.state, a) + to.lag, self.slope(by, a), result)
                count += 1
        summed = self.counts[self.source] if self.lags else 0
        for k in range(m if count or summed else 0):
            for a in range(summed):
                self.slope(self.weighted, a)[k] += self.summed(
                    1 + a, at + k, self.slope(self.source, a)[k]
                )
            for i in range(count):
                links[i].target[k] += links[i].weight[k] * links[i].source[k]

    cdef void add_functions(
        self, size at, size m, const size* results, Sums* sums, Buffer rows,
    ) noexcept nogil:
        """Chain the slopes of log w, the mean and the density, and add them to the sums."""
        cdef size i, a, params = self.params
        cdef size[3] starts = [0, params, params + sums.moving]
        cdef Buffer first
        cdef Derivative one
        clear(rows, sums.slope_rows * LANES)
        for i in range(self.first.count):
            one = self.first_at[i]
            if one.of < self.updates:
                continue
            first = rows + LANES * starts[one.of - self.updates]
            if one.by >= self.states:
                add_multiple(first + (one.by - self.states) * LANES, 1, self.r[results[i]], m)
                continue
            for a in range(self.counts[one.by]):
                add_product(first + a * LANES, self.r[results[i]], self.slope(one.by, a), m)
        add_block(sums, at, m, rows, LANES, rows + params * LANES, LANES, NULL, NULL)
        for a in range(starts[2], sums.slope_rows):
            first = rows + a * LANES
            if sums.slopes:
                copy(sums.slopes + a * self.n + at, first, m)
            if sums.terms:
                sums.gradient[a - starts[2]] += dot(sums.terms + OWN * self.n + at, first, m)

    cdef void add_curvature(self, size m, const size* results, Sums* sums) noexcept nogil:
        """Add each row's own second derivatives, which its programs have weighted already."""
        cdef size o, i, j, a, b, states = self.states, width = sums.width
        cdef double[LANES] work
        cdef Buffer second, half = sums.half
        for o in range(self.second.count - self.first.count):
            i, j, second = self.second_at[o].of, self.second_at[o].by, self.r[results[o]]
            if i >= states:
                half[(i - states) * width + j - states] += total(second, m) * share_of(i, j)
                continue
            for a in range(self.counts[i]):
                if j >= states:
                    half[a * width + j - states] += dot(second, self.slope(i, a), m)
                    continue
                multiply(work, second, self.slope(i, a), m)
                for b in range(a + 1 if i == j else self.counts[j]):
                    half[a * width + b] += dot(work, self.slope(j, b), m) * (
                        share_of(a, b) if i == j else 1
                    )

    # The weighted sum

    cdef inline double summed(self, size which, size k, double value) noexcept nogil:
        """Keep row k of the source, or of one of its slopes. Return any sum that is taken here."""
        cdef Buffer past = &self.sent[which, k]
        if k == 0:
            fill(past, value, self.lags)
        past[self.lags - 1] = value
        return dot(&self.weights[0], past, self.lags) if self.in_turn else 0

    cdef double spread_adjoint(self, size k) noexcept nogil:
        """Spread the sum's adjoint on row k over its lags. Return all that has reached that row."""
        cdef Buffer spread = &self.sent[self.sent.shape[0] - 1, k]
        add_multiple(spread, self.adjoint_rows[self.weighted, k], &self.weights[0], self.lags)
        return spread[self.lags - 1] if k else total(spread, self.lags)

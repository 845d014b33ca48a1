# Part of compiled.pyx: a recursion of states on some rows. `stage.py` documents it.

cdef struct Link:  # A row adds weight[k] source[k] to target[k].
    double* target
    const double* source
    const double* weight


cdef class Weights:
    cdef const double[:, ::1] table
    cdef const size[::1] params
    cdef double[:, ::1] sums, sent, received
    cdef bint outside  # Whether `FourierSum` takes the sums.

    def __init__(self, table, params, sums, sent=None, received=None):
        self.sent, self.received, self.outside = sent, received, sent is not None
        self.table, self.params, self.sums = table, params, sums
        require(self.table.shape[0] == 1 + self.params.shape[0], "each parameter needs its slopes")
        require(self.sums.shape[1] == self.table.shape[1] > 0, "each lag needs its sums")


cdef class Row:
    cdef readonly Machine path
    cdef Machine backward, first, second
    cdef const size[:, ::1] arrivals, backward_at, first_at, second_at
    cdef const size[::1] counts
    cdef size states, columns, depth, updates, params, intercept, error, weighted, source
    cdef size omega, exog, registers, given
    cdef bint settles
    cdef readonly object spec

    def __init__(self, spec):
        cdef Machine machine
        self.spec, self.arrivals, self.counts = spec, spec.arrivals, spec.counts
        machines = [Machine(program) for program in spec.programs]
        self.path, self.backward, self.first, self.second = machines
        self.backward_at, self.first_at, self.second_at = spec.derivatives
        self.intercept, self.error, self.weighted, self.source = spec.roles
        self.omega, self.exog, self.params = spec.positions
        self.states, self.updates = self.counts.shape[0], self.arrivals.shape[0]
        self.columns, self.depth = self.path.series - self.states, spec.depth
        self.settles = spec.settles
        for machine in machines:
            self.registers = max(self.registers, machine.registers)
            self.given = max(self.given, machine.given, self.params)


cdef class Stage:
    cdef readonly Row row
    cdef Stage before
    cdef Weights weights
    cdef const double[::1] y
    cdef const double[:, ::1] design, x, columns
    cdef size n, width, lanes, lags, window, given
    cdef double** r
    cdef Link* links
    cdef size* first_slope
    cdef double* memory
    # The states and their adjoints on all rows; the registers; the slopes on a block of rows; and
    # for a weighted sum the past of its source, then of that one's slopes, and its adjoint.
    cdef double* values
    cdef double* adjoint
    cdef double* space
    cdef double* slopes
    cdef double* past
    cdef double* spread

    def __init__(self, Row row not None, Stage before, y, design, x, columns, Weights weights):
        cdef size s, slopes = 0, kept = 0
        self.row, self.before, self.weights = row, before, weights
        self.y, self.design, self.x, self.columns = y, design, x, columns
        self.n = n = self.y.shape[0]
        require(n > 0 and not self.r, "there must be at least one row")
        require(self.design.shape[1] == self.x.shape[1] == self.columns.shape[1] == n, "wrong length")
        require(self.columns.shape[0] == row.columns, "each column must be given")
        require(row.exog + self.x.shape[0] <= row.params, "each regressor needs a parameter")
        require(self.design.shape[0] <= row.omega, "each regressor needs a parameter")
        require(before is None or before.row.depth <= row.depth + n, "the start is too long")
        require(before is None or before.row.params == row.params, "the start has other parameters")
        self.given = max(row.given, 0 if before is None else before.given)
        require(row.weighted < 0 or weights is not None, "the weights must be given")
        self.lanes, self.width = min(<size>LANES, n), n + row.depth
        self.window = self.lanes + row.depth
        if row.weighted >= 0:
            self.lags, kept = weights.table.shape[1], 1 + row.counts[row.source]
            require(weights.sums.shape[0] >= kept, "each slope of the source needs its sums")
            require(
                not weights.outside or weights.sent.shape[1] == weights.received.shape[1] == n
                and weights.sent.shape[0] == kept + 1 == weights.received.shape[0] - weights.params.shape[0],
                "sent and received have a wrong shape",
            )
            for s in range(weights.params.shape[0]):
                require(0 <= weights.params[s] < row.counts[row.weighted], "no such parameter")
        self.first_slope = <size*>allocate(row.states, sizeof(size))
        for s in range(row.states):
            self.first_slope[s], slopes = slopes * self.window, slopes + row.counts[s]
        self.r = <double**>allocate(row.registers, sizeof(double*))
        self.links = <Link*>allocate((row.first_at.shape[0] + 1) * (row.params + 1), sizeof(Link))
        sizes = 2 * row.states * self.width + row.registers * self.lanes + slopes * self.window
        self.values = self.memory = <double*>allocate(
            sizes + (kept + 1) * (self.lags + n) * (kept > 0), sizeof(double)
        )
        self.adjoint = self.values + row.states * self.width
        self.space = self.adjoint + row.states * self.width
        self.slopes = self.space + row.registers * self.lanes
        self.past = self.slopes + slopes * self.window
        self.spread = self.past + kept * (self.lags + self.n)

    def __dealloc__(self):
        free(self.r)
        free(self.links)
        free(self.first_slope)
        free(self.memory)

    cdef inline double* slope(self, size state, size param) noexcept nogil:
        return self.slopes + self.first_slope[state] + param * self.window

    cdef void point(self, size at) noexcept nogil:
        """Point the first registers at the states and the columns, from this row on."""
        cdef size i, states = self.row.states
        for i in range(states):
            self.r[i] = self.values + i * self.width + at
        for i in range(self.row.columns):
            self.r[states + i] = <double*>&self.columns[i, at]

    cdef double remember(self, size which, size k, double value) noexcept nogil:
        """Keep row k of the source, or of one of its slopes. Return the weighted sum up to it."""
        cdef double* past = self.past + which * (self.lags + self.n) + k
        if self.weights.outside:
            self.weights.sent[which, k] = value
            return self.weights.received[which, k]
        if k == 0:
            fill(past, value, self.lags)
        past[self.lags - 1] = value
        return dot(&self.weights.table[0, 0], past, self.lags)

    cdef void add_regressors(self, const double* given) noexcept nogil:
        cdef size i, k, n = self.n
        cdef double* state
        if self.row.intercept >= 0:
            state = self.values + self.row.intercept * self.width
            for k in range(n):
                state[k] += given[self.row.omega]
            for i in range(self.x.shape[0]):
                add_multiple(state, given[self.row.exog + i], &self.x[i, 0], n)
        if self.row.error >= 0:
            state = self.values + self.row.error * self.width
            add_multiple(state, 1, &self.y[0], n)
            for i in range(self.design.shape[0]):
                add_multiple(state, -given[i], &self.design[i, 0], n)

    cdef void forward(self, const double* given, double* out, size outputs) noexcept nogil:
        cdef size s
        clear(self.values, self.row.states * self.width)
        if self.before is not None:
            self.before.forward(given, NULL, 0)
            for s in range(min(self.row.states, self.before.row.states)):
                memcpy(
                    self.values + s * self.width,
                    self.before.values + s * self.before.width + self.before.n,
                    self.before.row.depth * sizeof(double),
                )
        self.add_regressors(given)
        self.row.path.start(self.r, self.space, self.lanes, given)
        if self.row.settles:
            self.settle()
        self.run_rows(out, outputs)

    cdef void settle(self) noexcept nogil:
        cdef double change, last = 0, limit = 0.9, share
        cdef size i, s, tries
        cdef double* state
        self.point(0)
        for tries in range(200):
            if self.row.weighted >= 0:
                self.r[self.row.weighted][0] = self.remember(0, 0, self.r[self.row.source][0])
            self.row.path.run(self.r, 1)
            if self.row.weighted >= 0:
                self.r[self.row.weighted][0] = 0
            change = self.r[self.row.path.outputs[self.row.updates]][0]
            if change * last < 0:
                limit = fabs(last) / 2
            share = min(1.0, limit / fabs(change))
            last = share * change
            for i in range(self.row.updates):
                state = self.r[self.row.arrivals[i, 0]]
                state[0] += share * (self.r[self.row.path.outputs[i]][0] - state[0])
            if not fabs(last) > 1e-5:
                return
        self.values[0] = NAN

    cdef void run_rows(self, double* out, size outputs) noexcept nogil:
        cdef size at, m, k, i, a, b, previous, updates = self.row.updates
        cdef size weighted = self.row.weighted, steps = self.row.path.in_turn - self.row.path.ahead
        cdef const Operation* code = self.row.path.code + self.row.path.ahead
        cdef const size* results = &self.row.path.outputs[0]
        cdef double** r = self.r
        cdef Link* links = self.links
        cdef double first, last = 0, carried = 0
        # Whether the last result is the first update, and goes to the first state's next row.
        cdef size carries = (
            steps and results[0] == code[steps - 1].out and weighted != 0
            and self.row.arrivals[0, 0] == 0 and self.row.arrivals[0, 1] == 1
        )
        for at from 0 <= at < self.n by self.lanes:
            m = min(self.lanes, self.n - at)
            self.point(at)
            operate_rows(
                self.row.path.code + self.row.path.once, self.row.path.ahead - self.row.path.once, r, m
            )
            for i in range(updates):
                links[i].target = r[self.row.arrivals[i, 0]] + self.row.arrivals[i, 1]
                links[i].source = r[results[i]]
            for k in range(m):
                r[0][k] = first = r[0][k] + carried
                if weighted >= 0:
                    r[weighted][k] += self.remember(0, at + k, r[self.row.source][k])
                    first = r[0][k]
                # Each row waits for the one before, and a trip through memory would double that.
                previous = -1
                for i in range(steps):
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
            operate_rows(code + steps, self.row.path.count - self.row.path.in_turn, r, m)
            for i in range(outputs):
                memcpy(out + i * self.n + at, r[results[updates + i]], m * sizeof(double))
        self.values[self.n] += carried

    cdef void point_weights(self, size at, const double* terms) noexcept nogil:
        """Point the further registers at the adjoint of each update, and at the terms."""
        cdef size i, first = self.row.path.series
        for i in range(3 if terms else 0):
            self.r[first + i] = <double*>terms + (OWN + i) * self.n + at
        for i in range(self.row.updates):
            self.r[first + 3 + i] = (
                self.adjoint + self.row.arrivals[i, 0] * self.width + self.row.arrivals[i, 1] + at
            )

    cdef void backward(self, const double* given, const double* terms) noexcept nogil:
        """Carry the adjoint from the rows after the last to the first. It starts out there."""
        cdef size block, at, m, i, k, count, state, function, weighted = self.row.weighted
        cdef Link* links = self.links
        cdef const double* result
        self.row.backward.start(self.r, self.space, self.lanes, given)
        clear(self.spread, (self.lags + self.n) * (weighted >= 0))
        for block in range((self.n - 1) // self.lanes, -1, -1):
            at, count = block * self.lanes, 0
            m = min(self.lanes, self.n - at)
            self.point(at)
            for i in range(3 if terms else 0):
                self.r[self.row.path.series + i] = <double*>terms + (OWN + i) * self.n + at
            self.row.backward.run(self.r, m)
            for i in range(self.row.backward_at.shape[0]):
                function, state = self.row.backward_at[i, 0], self.row.backward_at[i, 1]
                result = self.r[self.row.backward.outputs[i]]
                if function == self.row.updates:
                    add_multiple(self.adjoint + state * self.width + at, 1, result, m)
                    continue
                links[count].target, links[count].weight = self.adjoint + state * self.width + at, result
                links[count].source = self.adjoint + at + (
                    self.row.arrivals[function, 0] * self.width + self.row.arrivals[function, 1]
                )
                count += 1
            for k in range(m - 1, -1, -1):
                for i in range(count):
                    links[i].target[k] += links[i].weight[k] * links[i].source[k]
                if weighted >= 0:
                    self.adjoint[self.row.source * self.width + at + k] += self.spread_adjoint(at + k)

    cdef double spread_adjoint(self, size k) noexcept nogil:
        """Spread the sum's adjoint on row k over its lags. Return all that has reached that row."""
        cdef double value = self.adjoint[self.row.weighted * self.width + k]
        if self.weights.outside:
            return self.remember(1 + self.row.counts[self.row.source], k, value)
        add_multiple(self.spread + k, value, &self.weights.table[0, 0], self.lags)
        return self.spread[k + self.lags - 1] if k else total(self.spread, self.lags)

    cdef void adjoin(self, const double* given, const double* terms) noexcept nogil:
        """`backward` for this stage and for all before it."""
        cdef size s
        self.backward(given, terms)
        if self.before is None:
            return
        clear(self.before.adjoint, self.before.row.states * self.before.width)
        for s in range(min(self.row.states, self.before.row.states)):
            memcpy(
                self.before.adjoint + s * self.before.width + self.before.n,
                self.adjoint + s * self.width, self.before.row.depth * sizeof(double),
            )
        self.before.adjoin(given, NULL)

    cdef void differentiate(self, const double* given, Sums* sums, double* rows) noexcept nogil:
        """Add to the sums. The last stage has `rows`, for the slopes of its functions."""
        cdef size at, m, s, a, depth = self.row.depth, last = self.row.states - 1
        cdef size slopes = self.first_slope[last] // self.window + self.row.counts[last]
        cdef const size* results = &self.row.second.outputs[0]
        clear(self.slopes, slopes * self.window)
        if self.before is not None:
            self.before.differentiate(given, sums, NULL)
            for s in range(min(self.row.states, self.before.row.states)):
                for a in range(min(self.row.counts[s], self.before.row.counts[s])):
                    memcpy(self.slope(s, a), self.before.slope(s, a), self.before.row.depth * sizeof(double))
        if sums.exact:
            self.row.second.start(self.r, self.space, self.lanes, given)
        else:
            self.row.first.start(self.r, self.space, self.lanes, given)
            results = &self.row.first.outputs[0]
        for at from 0 <= at < self.n by self.lanes:
            m = min(self.lanes, self.n - at)
            self.point(at)
            if sums.exact:
                self.point_weights(at, sums.terms if rows else NULL)
                self.row.second.run(self.r, m)
            else:
                self.row.first.run(self.r, m)
            self.carry_slopes(at, m, results, sums.exact)
            if rows:
                self.add_functions(at, m, results, sums, rows)
            if sums.exact:
                self.add_curvature(m, results + self.row.first_at.shape[0], sums)
            for a in range(slopes):
                memmove(self.slopes + a * self.window, self.slopes + a * self.window + m, depth * sizeof(double))
                clear(self.slopes + a * self.window + depth, self.lanes)

    cdef void carry_slopes(self, size at, size m, const size* results, bint exact) noexcept nogil:
        cdef size i, k, a, count = 0, state, lag, variable, states = self.row.states
        cdef Link* links = self.links
        cdef double* slope
        if self.row.intercept >= 0:
            slope = self.slope(self.row.intercept, self.row.omega)
            for k in range(m):
                slope[k] += 1
            for i in range(self.x.shape[0]):
                add_multiple(self.slope(self.row.intercept, self.row.exog + i), 1, &self.x[i, at], m)
        for i in range(self.design.shape[0] if self.row.error >= 0 else 0):
            add_multiple(self.slope(self.row.error, i), -1, &self.design[i, at], m)
        for i in range(self.row.first_at.shape[0]):
            if self.row.first_at[i, 0] >= self.row.updates:
                break
            state, lag = self.row.arrivals[self.row.first_at[i, 0], 0], self.row.arrivals[self.row.first_at[i, 0], 1]
            variable = self.row.first_at[i, 1]
            if variable >= states:
                add_multiple(self.slope(state, variable - states) + lag, 1, self.r[results[i]], m)
                continue
            for a in range(min(self.row.counts[state], self.row.counts[variable])):
                links[count].target, links[count].source = self.slope(state, a) + lag, self.slope(variable, a)
                links[count].weight = self.r[results[i]]
                count += 1
        for k in range(m if count or self.row.weighted >= 0 else 0):
            if self.row.weighted >= 0:
                self.weigh_slopes(at + k, k, exact)
            for i in range(count):
                links[i].target[k] += links[i].weight[k] * links[i].source[k]

    cdef void weigh_slopes(self, size row, size k, bint exact) noexcept nogil:
        cdef size a, weighted = self.row.weighted, count = self.row.counts[self.row.source]
        for a in range(count):
            self.slope(weighted, a)[k] += self.remember(1 + a, row, self.slope(self.row.source, a)[k])
        for a in range(self.weights.params.shape[0]):
            self.slope(weighted, self.weights.params[a])[k] += (
                self.weights.received[count + 2 + a, row] if self.weights.outside
                else dot(&self.weights.table[1 + a, 0], self.past + row, self.lags)
            )
        for a in range(1 + count if exact and not self.weights.outside else 0):
            add_multiple(
                &self.weights.sums[a, 0], self.adjoint[weighted * self.width + row],
                self.past + a * (self.lags + self.n) + row, self.lags,
            )

    cdef void add_functions(
        self, size at, size m, const size* results, Sums* sums, double* rows,
    ) noexcept nogil:
        """Chain the slopes of log w, the mean and the model's own term, and add them to the sums."""
        cdef size i, a, function, variable, states = self.row.states, params = self.row.params
        cdef double* first
        clear(rows, sums.slope_rows * LANES)
        for i in range(self.row.first_at.shape[0]):
            function, variable = self.row.first_at[i, 0] - self.row.updates, self.row.first_at[i, 1]
            if function < 0:
                continue
            first = rows + LANES * (0 if function == 0 else params if function == 1 else params + sums.moving)
            if variable >= states:
                add_multiple(first + (variable - states) * LANES, 1, self.r[results[i]], m)
                continue
            for a in range(min(self.row.counts[variable], sums.moving if function == 1 else params)):
                add_product(first + a * LANES, self.r[results[i]], self.slope(variable, a), m)
        add_block(sums, at, m, rows, LANES, rows + params * LANES, LANES, NULL, NULL)
        for a in range(params + sums.moving, sums.slope_rows):
            if sums.slopes:
                memcpy(sums.slopes + a * self.n + at, rows + a * LANES, m * sizeof(double))
            if sums.terms:
                sums.gradient[a - params - sums.moving] += dot(sums.terms + OWN * self.n + at, rows + a * LANES, m)

    cdef void add_curvature(self, size m, const size* results, Sums* sums) noexcept nogil:
        cdef size o, i, j, a, b, states = self.row.states, width = sums.width
        cdef double[LANES] work
        cdef const double* second
        cdef double* half = sums.half
        for o in range(self.row.second_at.shape[0]):
            i, j, second = self.row.second_at[o, 0], self.row.second_at[o, 1], self.r[results[o]]
            if i >= states:
                half[(i - states) * width + j - states] += total(second, m) * (0.5 if i == j else 1)
                continue
            for a in range(self.row.counts[i]):
                if j >= states:
                    half[a * width + j - states] += dot(second, self.slope(i, a), m)
                    continue
                multiply(work, second, self.slope(i, a), m)
                for b in range(a + 1 if i == j else self.row.counts[j]):
                    half[a * width + b] += dot(work, self.slope(j, b), m) * (0.5 if i == j and a == b else 1)

    def states(self):
        cdef double[:, ::1] out = numpy.empty((self.row.states, self.width))
        memcpy(&out[0, 0], self.values, self.row.states * self.width * sizeof(double))
        return out.base

    def run(self, const double[::1] given, const double[:, ::1] start, double[:, ::1] out):
        cdef size s
        require(given.shape[0] >= self.row.given, "a parameter is missing")
        require(start.shape[0] <= self.row.states and start.shape[1] <= self.width, "wrong start")
        require(out.shape[1] == self.n, "out must be as long as the stage")
        require(self.row.updates + out.shape[0] <= self.row.path.outputs.shape[0], "no such output")
        with nogil:
            clear(self.values, self.row.states * self.width)
            for s in range(start.shape[0]):
                memcpy(self.values + s * self.width, &start[s, 0], start.shape[1] * sizeof(double))
            self.row.path.start(self.r, self.space, self.lanes, &given[0])
            self.run_rows(&out[0, 0], out.shape[0])

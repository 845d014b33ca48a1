# Part of compiled.pyx: programs of arithmetic on rows. `fallback_steps.py` documents them.

cdef enum:  # As `Op` in expression.py.
    ADD
    SUBTRACT
    MULTIPLY
    DIVIDE
    LESS
    ABS
    EXP
    LOG
    SQRT

cdef enum:
    LANES = 128  # A register holds this many rows, so that all stay in the nearest caches.

cdef struct Operation:
    size op, a, b

cdef struct Link:
    size target, source, lag, weights


cdef inline double operate(size op, double a, double b) noexcept nogil:
    if op == MULTIPLY:
        return a * b
    elif op == ADD:
        return a + b
    elif op == SUBTRACT:
        return a - b
    elif op == DIVIDE:
        return a / b
    elif op == LESS:
        return a < b
    elif op == ABS:
        return fabs(a)
    elif op == EXP:
        return exp(a)
    elif op == LOG:
        return log(a)
    return sqrt(a)


cdef cloned_void operate_rows(
    size op, double* out, const double* a, const double* b, size n,
) noexcept nogil:
    cdef size k
    if op == MULTIPLY:
        for k in range(n):
            out[k] = a[k] * b[k]
    elif op == ADD:
        for k in range(n):
            out[k] = a[k] + b[k]
    elif op == SUBTRACT:
        for k in range(n):
            out[k] = a[k] - b[k]
    elif op == DIVIDE:
        for k in range(n):
            out[k] = a[k] / b[k]
    elif op == LESS:
        for k in range(n):
            out[k] = 1.0 if a[k] < b[k] else 0.0
    elif op == ABS:
        for k in range(n):
            out[k] = fabs(a[k])
    elif op == SQRT:
        for k in range(n):
            out[k] = sqrt(a[k])
    elif op == EXP:
        exp_rows(out, a, n)
    else:
        log_rows(out, a, n)


cdef check_rows(const double[::1] table, const size[::1] starts, size n):
    cdef size i
    require(n >= 0, "the number of rows must not be negative")
    for i in range(starts.shape[0]):
        require(0 <= starts[i] <= table.shape[0] - n, "each series must lie inside the table")


cdef class Machine:
    """A program that has been checked, for a number of series and of parameters."""

    cdef const size[:, ::1] code
    cdef const size[::1] outputs
    cdef const double[::1] constants
    cdef size series, params, first, once, ahead, in_turn, count, states, pushes, registers
    cdef readonly object program

    def __init__(self, program, size series, size params):
        cdef size i
        self.code, stages, self.states, self.pushes, self.constants, self.outputs = program
        self.program, (self.once, self.ahead, self.in_turn) = program, stages
        self.series, self.params, self.count = series, params, self.code.shape[0]
        self.first = series + params + self.constants.shape[0]
        require(series >= 0 and params >= 0, "the numbers of inputs must not be negative")
        require(self.code.shape[1] == 3, "each operation must have a code and two operands")
        require(0 <= self.once <= self.ahead <= self.in_turn <= self.count, "each stage must exist")
        require(0 <= self.states <= series, "each state must be a series")
        require(0 <= self.pushes <= self.outputs.shape[0], "each push must be an output")
        for i in range(self.count):
            require(
                0 <= self.code[i, 1] < self.first + i and 0 <= self.code[i, 2] < self.first + i,
                "each operand must be an earlier register",
            )
        for i in range(self.outputs.shape[0]):
            require(0 <= self.outputs[i] < self.first + self.count, "each output must exist")
        self.registers = self.first + self.count

    cdef double* start(
        self, const double[::1] params, const double[::1] table, const size[::1] inputs,
        const size[::1] targets, size n, size lanes,
    ) except NULL:
        """Fresh registers, with all filled in that is the same on every row."""
        cdef size i, k
        cdef double value
        require(self.registers > 0, "the machine must have a program")
        require(params.shape[0] == self.params, "there must be a value for each parameter")
        require(inputs.shape[0] == self.series, "there must be a start for each series")
        require(targets.shape[0] == self.outputs.shape[0], "there must be a start for each output")
        check_rows(table, inputs, n)
        check_rows(table, targets, n)
        cdef double* r = <double*>calloc(self.registers * lanes + 1, sizeof(double))
        if not r:
            raise MemoryError
        for i in range(self.series, self.first + self.once):
            if i < self.series + self.params:
                value = params[i - self.series]
            elif i < self.first:
                value = self.constants[i - self.series - self.params]
            else:
                k = i - self.first
                value = operate(
                    self.code[k, 0], r[self.code[k, 1] * lanes], r[self.code[k, 2] * lanes]
                )
            for k in range(lanes):
                r[i * lanes + k] = value
        return r

    cdef void operate_block(self, double* r, size first, size stop, size lanes, size m) noexcept nogil:
        cdef size i
        for i in range(first, stop):
            operate_rows(
                self.code[i, 0], r + (self.first + i) * lanes,
                r + self.code[i, 1] * lanes, r + self.code[i, 2] * lanes, m,
            )

    def evaluate(
        self, const double[::1] params, double[::1] table, const size[::1] inputs,
        const size[::1] targets, size n,
    ):
        cdef size lanes = max(min(<size>LANES, n), 1), at, m, i
        cdef double* r = self.start(params, table, inputs, targets, n, lanes)
        with nogil:
            for at from 0 <= at < n by lanes:
                m = min(lanes, n - at)
                for i in range(self.series):
                    memcpy(r + i * lanes, &table[inputs[i] + at], m * sizeof(double))
                self.operate_block(r, self.once, self.count, lanes, m)
                for i in range(targets.shape[0]):
                    add_multiple(&table[targets[i] + at], 1, r + self.outputs[i] * lanes, m)
        free(r)

    def run(
        self, const double[::1] params, double[::1] table, const size[::1] inputs,
        const size[::1] targets, size n, double least, double most,
    ):
        cdef size at, m, k, i, clamped = -1, states = self.states, pushes = self.pushes
        cdef size steps = self.in_turn - self.ahead, first = self.first + self.ahead, op, a, b
        cdef const Operation* code = <const Operation*>&self.code[0, 0] + self.ahead
        cdef const size* outputs = &self.outputs[0]
        cdef double* row
        cdef double* results
        cdef double* t
        cdef double x, last, carried = 0
        require(states > 0 and pushes > 0, "there must be a state and a push")
        cdef double* r = self.start(params, table, inputs, targets, n, LANES)
        # Whether the last result is the first push, and goes to the first state's next row.
        cdef size carries = steps and outputs[0] == first + steps - 1 and targets[0] == inputs[0] + 1
        with nogil:
            for at from 0 <= at < n by LANES:
                m = min(<size>LANES, n - at)
                for i in range(states, self.series):
                    memcpy(r + i * LANES, &table[inputs[i] + at], m * sizeof(double))
                self.operate_block(r, self.once, self.ahead, LANES, m)
                for k in range(m):
                    row, t = r + k, &table[at + k]
                    x, results = t[inputs[0]] + carried, row + first * LANES
                    if x < least or x > most:
                        x, clamped = least if x < least else most, at + k if clamped < 0 else clamped
                    row[0] = t[inputs[0]] = last = x
                    for i in range(1, states):
                        row[i * LANES] = t[inputs[i]]
                    # Each row waits for the one before, and a trip through memory would double that.
                    for i in range(steps):
                        op, a, b = code[i].op, code[i].a, code[i].b
                        if a == first + i - 1 and i:
                            last = operate(op, last, last if a == b else row[b * LANES])
                        elif b == first + i - 1 and i:
                            last = operate(op, row[a * LANES], last)
                        elif a == 0:
                            last = operate(op, x, row[b * LANES])
                        else:
                            last = operate(op, row[a * LANES], row[b * LANES])
                        results[i * LANES] = last
                    if carries:
                        carried = last
                    for i in range(carries, pushes):
                        t[targets[i]] += row[outputs[i] * LANES]
                self.operate_block(r, self.in_turn, self.count, LANES, m)
                for i in range(pushes, targets.shape[0]):
                    add_multiple(&table[targets[i] + at], 1, r + outputs[i] * LANES, m)
            if carries:
                table[inputs[0] + n] += carried
        free(r)
        return clamped


def sweep(
    double[::1] table, const size[:, ::1] links, const size[::1] starts, const size[::1] counts,
    size width, size n, bint backward,
):
    cdef size total = 0, i, a, k, j, states = starts.shape[0]
    cdef Link link
    require(links.shape[1] == 4 and counts.shape[0] == states, "links or counts have a wrong shape")
    require(0 <= n <= width and width > 0, "each system must be at least n wide")
    for i in range(states):
        require(
            0 <= starts[i] <= table.shape[0] and 0 <= counts[i] <= (table.shape[0] - starts[i]) // width,
            "each system must lie inside the table",
        )
    for i in range(links.shape[0]):
        link = (<const Link*>&links[i, 0])[0]
        require(0 <= link.target < states and 0 <= link.source < states, "each state must exist")
        require(0 < link.lag <= width - n, "each lag must fit into the width")
        require(0 <= link.weights <= table.shape[0] - n, "the weights must lie inside the table")
        total += min(counts[link.target], counts[link.source])
    # Each term is one link in one system. The systems do not wait for each other.
    cdef Link* terms = <Link*>calloc(total + 1, sizeof(Link))
    if not terms:
        raise MemoryError
    cdef double* t = &table[0]
    with nogil:
        j = 0
        for i in range(links.shape[0]):
            link = (<const Link*>&links[i, 0])[0]
            for a in range(min(counts[link.target], counts[link.source])):
                terms[j].target = starts[link.target] + a * width + link.lag
                terms[j].source, terms[j].weights = starts[link.source] + a * width, link.weights
                j += 1
        if backward:
            for k in range(n - 1, -1, -1):
                for j in range(total):
                    t[terms[j].source + k] += t[terms[j].weights + k] * t[terms[j].target + k]
        else:
            for k in range(n):
                for j in range(total):
                    t[terms[j].target + k] += t[terms[j].weights + k] * t[terms[j].source + k]
    free(terms)


def log_sum(const double[::1] w):
    return sum_log(&w[0], w.shape[0]) if w.shape[0] else 0.0

# Part of compiled.pyx: programs of arithmetic on rows. `machine.py` documents them.

cdef enum:  # As `Op` in expression.py.
    ADD
    SUBTRACT
    MULTIPLY
    DIVIDE
    LESS
    KEEP
    ABS
    EXP
    LOG
    SQRT

cdef enum:
    LANES = 128  # A register holds this many rows, so that all stay in the nearest caches.

cdef struct Operation:
    size op, out, a, b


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
    elif op == KEEP:
        return a if b else 0
    elif op == ABS:
        return fabs(a)
    elif op == EXP:
        return exp(a)
    elif op == LOG:
        return log(a)
    return sqrt(a)


cdef cloned_void operate_rows(
    const Operation* code, size count, double** r, size n,
) noexcept nogil:
    cdef size i, k, op
    cdef double* out
    cdef const double* a
    cdef const double* b
    cdef double value
    for i in range(count):
        op, out, a, b = code[i].op, r[code[i].out], r[code[i].a], r[code[i].b]
        if n == 1:
            out[0] = operate(op, a[0], b[0])
        elif op == MULTIPLY:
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
        elif op == KEEP:
            for k in range(n):
                value = a[k]
                out[k] = value if b[k] != 0 else 0.0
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


@cython.final
cdef class Machine:
    """A program that has been checked. It holds no values, so threads may share it."""

    cdef const size[:, ::1] table
    cdef const size[::1] params, outputs
    cdef const double[::1] constants
    cdef const Operation* code
    cdef size series, given, registers, once, ahead, in_turn, count
    cdef readonly object program

    def __init__(self, program):
        self.table, parts, self.series, self.params, self.constants, self.outputs = program
        self.program, (self.once, self.ahead, self.in_turn) = program, parts
        self.code, self.count = <const Operation*>&self.table[0, 0], self.table.shape[0]
        first = self.series + self.params.shape[0] + self.constants.shape[0]
        self.registers = max(first, program.code[:, 1].max(initial=0) + 1)
        self.given = program.params.max(initial=-1) + 1
        require(
            self.table.shape[1] == 4 and self.series >= 0
            and 0 <= self.once <= self.ahead <= self.in_turn <= self.count
            and (program.code[:, 1] >= first).all()
            and (program.code[: self.once, 2:] >= self.series).all()
            and (program.params >= 0).all()
            and all(((0 <= at) & (at < self.registers)).all()
                    for at in (program.code[:, 1:], program.outputs)),
            "each part and each register of a program must exist",
        )

    cdef void start(
        self, double** r, double* space, size lanes, const double* given,
    ) noexcept nogil:
        """Point the registers after the series into `space`, and fill in the constant ones."""
        cdef size i, first = self.series, params = self.params.shape[0]
        for i in range(first, self.registers):
            r[i] = space + (i - first) * lanes
        for i in range(params):
            r[first + i][0] = given[self.params[i]]
        for i in range(self.constants.shape[0]):
            r[first + params + i][0] = self.constants[i]
        operate_rows(self.code, self.once, r, 1)
        for i in range(params + self.constants.shape[0] + self.once if lanes > 1 else 0):
            fill(r[first + i], r[first + i][0], lanes)

    cdef inline void run(self, double** r, size m) noexcept nogil:
        operate_rows(self.code + self.once, self.count - self.once, r, m)

    def evaluate(self, const double[::1] given, const double[:, ::1] series, double[:, ::1] out):
        cdef size n = out.shape[1], at, m, i
        require(self.registers > 0 and given.shape[0] >= self.given, "a parameter is missing")
        require(series.shape[0] == self.series and series.shape[1] == n, "series has a wrong shape")
        require(out.shape[0] == self.outputs.shape[0], "out needs a row for each output")
        cdef double** r = <double**>allocate(self.registers * (LANES + 1), sizeof(double))
        with nogil:
            self.start(r, <double*>r + self.registers, LANES, &given[0])
            for at from 0 <= at < n by LANES:
                m = min(<size>LANES, n - at)
                for i in range(self.series):
                    r[i] = <double*>&series[i, at]
                self.run(r, m)
                for i in range(out.shape[0]):
                    copy(&out[i, at], r[self.outputs[i]], m)
        free(r)

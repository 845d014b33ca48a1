# Part of compiled.pyx: programs of arithmetic on rows. `machine.py` documents them.

cdef enum:  # As `Op` in expression.py.
    ADD, SUBTRACT, MULTIPLY, DIVIDE, LESS, KEEP, ABS, EXP, LOG, SQRT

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
        return 1.0 if a < b else 0.0
    elif op == KEEP:
        return a if b else 0
    elif op == ABS:
        return fabs(a)
    elif op == EXP:
        return exp(a)
    elif op == LOG:
        return log(a)
    return sqrt(a)


cdef inline_void operate_each(size op, Buffer out, Values a, Values b, size n) noexcept nogil:
    cdef size k
    for k in range(n):
        out[k] = operate(op, a[k], b[k])


cdef cloned_void operate_rows(const Operation* code, size count, Buffer* r, size n) noexcept nogil:
    """Run some operations on n rows. A constant `op` gives each its own vectorised loop."""
    cdef size i, op
    cdef Buffer out, a, b
    for i in range(count):
        op, out, a, b = code[i].op, r[code[i].out], r[code[i].a], r[code[i].b]
        if n == 1:
            out[0] = operate(op, a[0], b[0])
        elif op == MULTIPLY:
            operate_each(MULTIPLY, out, a, b, n)
        elif op == ADD:
            operate_each(ADD, out, a, b, n)
        elif op == SUBTRACT:
            operate_each(SUBTRACT, out, a, b, n)
        elif op == DIVIDE:
            operate_each(DIVIDE, out, a, b, n)
        elif op == LESS:
            operate_each(LESS, out, a, b, n)
        elif op == KEEP:
            operate_each(KEEP, out, a, b, n)
        elif op == ABS:
            operate_each(ABS, out, a, b, n)
        elif op == SQRT:
            operate_each(SQRT, out, a, b, n)
        elif op == EXP:
            exp_rows(out, a, n)
        else:
            log_rows(out, a, n)


@cython.final
cdef class Machine:
    """A program as `compiled` gives it. It holds no values, so threads may share it."""

    cdef const size[::1] outputs
    cdef const double[::1] constants
    cdef const Operation* code
    # `length` is the number of operations, and `count` that of the outputs.
    cdef size series, given, registers, once, ahead, serial, length, count
    cdef readonly object program

    def __init__(self, program):
        self.program, self.series, self.registers = program, program.series, program.registers
        self.given, self.constants = program.given, program.constants
        self.outputs, self.count = program.outputs, len(program.outputs)
        self.code, self.length = <Operation*>start_of(program.code), len(program.code)
        self.once, self.ahead, self.serial = program.parts

    cdef void start(self, Buffer* r, Buffer space, size lanes, Values given) noexcept nogil:
        """Point the registers after the series into `space`, and fill in the constant ones."""
        cdef size i, first = self.series, numbers = self.given + self.constants.shape[0]
        for i in range(first, self.registers):
            r[i] = space + (i - first) * lanes
        for i in range(numbers):
            r[first + i][0] = given[i] if i < self.given else self.constants[i - self.given]
        operate_rows(self.code, self.once, r, 1)
        for i in range(first, first + numbers + self.once if lanes > 1 else 0):
            fill(r[i], r[i][0], lanes)

    cdef inline void run(self, Buffer* r, size m) noexcept nogil:
        operate_rows(self.code + self.once, self.length - self.once, r, m)

    def evaluate(self, const double[::1] given, const double[:, ::1] series, double[:, ::1] out):
        cdef size n = out.shape[1], at, m, i
        require(given.shape[0] >= self.given, "a parameter is missing")
        require(
            len(series) == self.series and series.shape[1] == n and len(out) == self.count,
            "wrong shape",
        )
        cdef Workspace memory = Workspace()
        cdef Buffer* r = <Buffer*>memory.reserve(self.registers * (LANES + 1))
        with nogil:
            self.start(r, <Buffer>r + self.registers, LANES, &given[0])
            for at from 0 <= at < n by LANES:
                m = min(<size>LANES, n - at)
                for i in range(self.series):
                    r[i] = <Buffer>&series[i, at]
                self.run(r, m)
                for i in range(out.shape[0]):
                    copy(&out[i, at], r[self.outputs[i]], m)

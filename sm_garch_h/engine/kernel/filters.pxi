# Part of compiled.pyx: the criterion of a model on a sample. `filters.py` documents it.

cdef class Filter(Workspace):
    cdef double[:, ::1] path
    cdef double[::1] given
    cdef size n, skip, params, moving, slope_rows

    cdef void prepare(self, path, given, size skip, size params, size moving) except *:
        self.path, self.given, self.skip = path, given, skip
        self.n, self.params, self.moving = self.path.shape[1], params, moving
        self.slope_rows = params + moving + params * (len(path) > DENSITY)
        require(len(path) >= DENSITY and len(given) >= params and self.n > 0, "wrong shape")

    cdef bint run(self) noexcept nogil:
        return False

    cdef void add_sums(self, Sums* sums) noexcept nogil:
        pass

    cdef check_terms(self, double[:, ::1] terms, size shapes):
        require(terms.shape[0] >= BY_SHAPE + 2 * shapes and terms.shape[1] == self.n, "wrong terms")

    def value(self, const double[::1] params, tuple form):
        cdef size at, m
        cdef Form h = form_of(form or (2, 1, 0))
        cdef double found, log_h = 0
        require(params.shape[0] >= self.params, "a parameter is missing")
        with nogil:
            copy(&self.given[0], &params[0], self.params)
            found = 0 if self.run() else NAN
            for at from self.skip <= at < self.n by BLOCK:
                m = min(<size>BLOCK, self.n - at)
                found -= 0.5 * sum_log(&self.path[W, at], m)
                if self.path.shape[0] > DENSITY:
                    found += total(&self.path[DENSITY, at], m)
                if form is not None:
                    log_h += sum_log_h(h, &self.path[Z, at], m)
        return found, log_h

    def write_terms(self, tuple form, tuple shape, double[:, ::1] terms):
        cdef Form h = form_of(form)
        cdef double[2] pulls
        if shape:
            h.has_shape, (h.linear, h.square) = True, shape
        self.check_terms(terms, h.has_shape)
        with nogil:
            power_terms(h, &self.path[0, 0], &terms[0, 0], self.n, self.skip, self.moving, pulls)
        return pulls[0], pulls[1]

    def differentiate(
        self, double[:, ::1] terms, bint exact, double[:, ::1] out, double[:, ::1] slopes,
    ):
        cdef Sums sums = Sums(
            NULL, NULL, NULL, NULL, self.n, self.params, self.moving, self.slope_rows, 0, 0, False
        )
        cdef size a, b
        if terms is not None:
            sums.width, sums.shapes, sums.exact = out.shape[1], out.shape[1] - self.params, exact
            require(sums.shapes >= 0 and out.shape[0] == sums.width + 1, "wrong out")
            self.check_terms(terms, sums.shapes)
            sums.terms, sums.half, sums.gradient = &terms[0, 0], &out[0, 0], &out[sums.width, 0]
            clear(sums.half, (sums.width + 1) * sums.width)
        if slopes is not None:
            require((len(slopes), slopes.shape[1]) == (self.slope_rows, self.n), "wrong slopes")
            sums.slopes = &slopes[0, 0]
        with nogil:
            self.add_sums(&sums)
            for a in range(sums.width):  # So far it is half of the Hessian: add its transpose.
                for b in range(a + 1):
                    out[a, b] = out[b, a] = out[a, b] + out[b, a]


cdef class StateFilter(Filter):
    cdef Stage stage
    cdef double least, most
    cdef Buffer rows

    def __init__(self, Stage stage not None, path, given, size skip, size moving, limits):
        self.prepare(path, given, skip, stage.params, moving)
        self.stage, (self.least, self.most) = stage, limits
        require(
            stage.n == self.n and len(given) >= stage.given
            and stage.updates + len(path) == stage.path.count,
            "wrong stage",
        )
        self.rows = self.reserve(self.slope_rows * LANES)

    cdef bint run(self) noexcept nogil:
        self.stage.forward(&self.given[0], &self.path[0, 0], self.path.shape[0])
        return all_within(&self.path[W, 0], self.n, self.least, self.most)

    cdef void add_sums(self, Sums* sums) noexcept nogil:
        self.stage.differentiate(&self.given[0], sums, self.rows)

# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True
# cython: initializedcheck=False
"""The compiled loops. Each part has a twin in NumPy, of the same name, which documents it.

Long series are taken in blocks that fit the first-level cache. Within a block each step is a
short loop that the C compiler vectorises, so one kernel serves every order.
"""

import numpy

cimport cython
from libc.math cimport INFINITY, NAN, copysign, exp, fabs, hypot, isfinite, log, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memmove, memset

cdef extern from *:
    """
    #include <stdint.h>
    #include <stdlib.h>
    #include <string.h>
    static inline uint64_t bits_of(double x) { uint64_t b; memcpy(&b, &x, 8); return b; }
    static inline double from_bits(uint64_t b) { double x; memcpy(&x, &b, 8); return x; }
    /* Build copies for wider vectors too, chosen at load time. All round the same. */
    #if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
    #ifdef NO_AVX512  /* For timing the loops that most processors run. */
    #define CLONED __attribute__((target_clones("avx2", "default")))
    #else
    #define CLONED __attribute__((target_clones("avx512f", "avx2", "default")))
    #endif
    #define INLINED inline __attribute__((always_inline))
    #else
    #define CLONED
    #define INLINED
    #endif
    """
    uint64_t bits_of(double) nogil
    double from_bits(uint64_t) nogil
    ctypedef void cloned_void "CLONED void"
    ctypedef void inline_void "INLINED void"
    ctypedef double cloned_double "CLONED double"
    ctypedef bint cloned_bint "CLONED int"

cdef enum:
    BLOCK = 256  # Rows. A few series of this length fit the first-level cache.
    WIDTH = 8  # The profile takes this many fits side by side.

ctypedef Py_ssize_t size
ctypedef const double* Values  # Numbers that are only read.
ctypedef double* Buffer

cdef double[BLOCK] ONES
fill(ONES, 1, BLOCK)


cdef require(bint condition, str message):
    if not condition:
        raise ValueError(message)


cdef class Workspace:
    """An object that owns the memory behind its pointers."""

    cdef list kept

    def __cinit__(self):
        self.kept = []

    cdef Buffer reserve(self, size count) except NULL:
        """Room for this many doubles, pointers or sizes, all 0."""
        memory = bytearray((count + 1) * sizeof(double))
        self.kept.append(memory)
        return <Buffer><char*>memory


cdef const void* start_of(const size[:, ::1] table):
    return &table[0, 0]


cdef inline void clear(Buffer x, size n) noexcept nogil:
    memset(x, 0, n * sizeof(double))


cdef inline void copy(Buffer to, Values values, size n) noexcept nogil:
    memmove(to, values, n * sizeof(double))


cdef cloned_double dot(Values x, Values y, size n) noexcept nogil:
    cdef double[16] part
    cdef double found = 0
    cdef size k, i, whole = n - n % 16
    for k in range(whole, n):
        found += x[k] * y[k]
    if not whole:
        return found
    for i in range(16):  # GCC would write zeros with a string instruction, which is slow to start.
        part[i] = x[i] * y[i]
    for k in range(16, whole, 16):
        for i in range(16):
            part[i] += x[k + i] * y[k + i]
    for i in range(4):
        found += (part[i] + part[i + 4]) + (part[i + 8] + part[i + 12])
    return found


cdef double total(Values x, size n) noexcept nogil:
    return dot(x, ONES, n) if n <= BLOCK else dot(x, ONES, BLOCK) + total(x + BLOCK, n - BLOCK)


cdef cloned_void fill(Buffer y, double c, size n) noexcept nogil:
    cdef size k
    for k in range(n):
        y[k] = c


cdef cloned_void add_multiple(Buffer y, double c, Values x, size n) noexcept nogil:
    cdef size k
    for k in range(n):
        y[k] += c * x[k]


cdef cloned_void multiply(Buffer out, Values x, Values y, size n) noexcept nogil:
    cdef size k
    for k in range(n):
        out[k] = x[k] * y[k]


cdef cloned_void add_product(Buffer y, Values a, Values b, size n) noexcept nogil:
    cdef size k
    for k in range(n):
        y[k] += a[k] * b[k]


cdef double sum_log(Values w, size n) noexcept nogil:
    """Sum logarithms as the logarithm of a product, taken before the product can overflow."""
    cdef double found = 0, product = 1, four
    cdef size k, whole = n - n % 4
    for k in range(0, whole, 4):
        four = (w[k] * w[k + 1]) * (w[k + 2] * w[k + 3])
        if not 1e-100 < four < 1e100:
            found += log(w[k]) + log(w[k + 1]) + log(w[k + 2]) + log(w[k + 3])
            continue
        product *= four
        if not 1e-200 < product < 1e200:
            found += log(product)
            product = 1
    for k in range(whole, n):
        found += log(w[k])
    return found + log(product)


include "elementary.pxi"
include "machine.pxi"
include "terms.pxi"
include "stage.pxi"
include "filters.pxi"
include "garch.pxi"
include "growth.pxi"
include "profile.pxi"
include "newton.pxi"

/* Table look-ups on streams of bit fields: the whole of any code with small groups. */
#include "kernels.h"

enum { WIDEST_IN = 24, WIDEST_OUT = 32 };

/* `out` has 8 bytes to spare, so that a whole word can be stored after each field. */
INLINE void recode(const uint8_t *in, size_t size, size_t bit, int in_bits, const uint32_t *table,
                   int out_bits, size_t count, uint8_t *out) {
    const uint64_t mask = (1ull << out_bits) - 1;
    const size_t burst = Py_MIN(56 / in_bits, 56 / out_bits);
    uint64_t pending = 0;
    unsigned held = 0;
    while (count) {
        size_t fields = Py_MIN(count, burst);
        uint64_t word = bits_at(in, size, bit);
        for (size_t i = 0; i < fields; i++, word <<= in_bits)
            pending = pending << out_bits | (table[word >> (64 - in_bits)] & mask);
        held += fields * out_bits, bit += fields * in_bits, count -= fields;
        uint64_t stored = __builtin_bswap64(pending << (64 - held));
        memcpy(out, &stored, 8);
        out += held / 8, held %= 8;
    }
}

KERNEL(recode) {
    BUFFER(source); BUFFER(table);
    Py_ssize_t first_bit, count;
    int in_bits, out_bits;
    if (!PyArg_ParseTuple(args, "y*niy*in", &source, &first_bit, &in_bits, &table, &out_bits, &count))
        return NULL;
    REQUIRE(in_bits > 0 && in_bits <= WIDEST_IN && out_bits > 0 && out_bits <= WIDEST_OUT);
    REQUIRE(table.len == (Py_ssize_t)sizeof(uint32_t) << in_bits);
    REQUIRE(first_bit >= 0 && first_bit <= INT32_MAX && count >= 0 && count <= INT32_MAX);
    Py_ssize_t size = (count * out_bits + 7) / 8;
    PyObject *result = PyBytes_FromStringAndSize(NULL, size + 8);
    if (!result) return NULL;
    recode(source.buf, source.len, first_bit, in_bits, table.buf, out_bits, count,
           (uint8_t *)PyBytes_AS_STRING(result));
    return _PyBytes_Resize(&result, size) ? NULL : result;
}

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

/* The same for fields of 16 bits from a byte's start, which most tables have. Four go at once. */
INLINE void recode_halfwords(const uint8_t *in, size_t size, const uint32_t *table, int out_bits,
                             size_t count, uint8_t *out) {
    const uint64_t mask = (1ull << out_bits) - 1;
    size_t done = 0;
    for (; done + 4 <= Py_MIN(count, size / 2); done += 4, out += out_bits / 2) {
        uint64_t word = bits_at(in + 2 * done, 8, 0), joined = 0;
        for (int i = 0; i < 4; i++) joined = joined << out_bits | (table[word >> (48 - 16 * i) & 0xFFFF] & mask);
        joined = __builtin_bswap64(joined << (64 - 4 * out_bits));
        memcpy(out, &joined, 8);
    }
    recode(in, size, 16 * done, 16, table, out_bits, count - done, out);
}

INLINE void recode_any(const uint8_t *in, size_t size, size_t bit, int in_bits, const uint32_t *table,
                       int out_bits, size_t count, uint8_t *out) {
    if (in_bits == 16 && bit % 8 == 0 && bit / 8 < size && out_bits <= 16 && out_bits % 2 == 0)
        recode_halfwords(in + bit / 8, size - bit / 8, table, out_bits, count, out);
    else recode(in, size, bit, in_bits, table, out_bits, count, out);
}

#ifdef AVX2
/* Shifts by a variable are one instruction there. */
__attribute__((target("bmi2"))) static void recode_with_bmi(const uint8_t *in, size_t size, size_t bit,
        int in_bits, const uint32_t *table, int out_bits, size_t count, uint8_t *out) {
    recode_any(in, size, bit, in_bits, table, out_bits, count, out);
}
#else
#define recode_with_bmi recode_any
#endif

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
    uint8_t *out = (uint8_t *)PyBytes_AS_STRING(result);
    if (use_simd) recode_with_bmi(source.buf, source.len, first_bit, in_bits, table.buf, out_bits, count, out);
    else recode_any(source.buf, source.len, first_bit, in_bits, table.buf, out_bits, count, out);
    return _PyBytes_Resize(&result, size) ? NULL : result;
}

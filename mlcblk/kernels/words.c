/* Enumerative coding of short words of cells. enumerative.py defines the two orders. */
#include "kernels.h"

enum { MAX_CELLS = 16, MAX_BITS = 63 };
static const uint64_t ASCENDING = 0xFEDCBA9876543210; /* a list of levels, four bits to each */

typedef struct {
    int consecutive, n, q, omega, bits, cell_bits;
    uint64_t stirling[MAX_CELLS + 1][MAX_LEVELS + 1];
    uint64_t palettes[MAX_LEVELS + 1]; /* ordered choices of so many levels */
    uint64_t fewer[MAX_LEVELS + 2];    /* words of fewer than so many levels */
    uint64_t topped[MAX_CELLS + 1];    /* a window's words with its top level in so many cells */
    uint64_t lowest_window;
} Code;

#define SHAPE "(piiiii)"
#define FIELDS(c) &c.consecutive, &c.n, &c.q, &c.omega, &c.bits, &c.cell_bits

static bool is_word(int n, int cell_bits) {
    return n > 0 && n <= MAX_CELLS && (cell_bits == 2 || cell_bits == 4);
}

/* Fills in the counts. False unless they fit 64 bits and every rank of `bits` bits has a word. */
static bool prepare(Code *c) {
    if (!is_word(c->n, c->cell_bits) || c->bits < 1 || c->bits > MAX_BITS) return false;
    if (c->omega < 1 || c->omega > c->q || c->q > 1 << c->cell_bits) return false;
    if (c->n == MAX_CELLS && c->omega == MAX_LEVELS) return false;
    c->stirling[0][0] = c->palettes[0] = 1;
    for (int size = 1; size <= c->omega; size++) {
        for (int cells = 1; cells <= c->n; cells++)
            c->stirling[cells][size] =
                c->stirling[cells - 1][size - 1] + size * c->stirling[cells - 1][size];
        c->palettes[size] = c->palettes[size - 1] * (c->q - size + 1);
        c->fewer[size + 1] = c->fewer[size] + c->stirling[c->n][size] * c->palettes[size];
    }
    c->lowest_window = 1;
    for (int cell = 0; cell < c->n; cell++) c->lowest_window *= c->omega;
    uint64_t untopped = c->lowest_window;
    for (int cells = 1; cells <= c->n; cells++) {
        untopped = untopped / c->omega * (c->omega - 1);
        c->topped[cells] = c->lowest_window - untopped;
    }
    uint64_t windowed = c->lowest_window + (c->q - c->omega) * c->topped[c->n];
    return (c->consecutive ? windowed : c->fewer[c->omega + 1]) >> c->bits;
}

/* Division by multiplication, which is exact below 2^63 for bases up to 16. */
#define SHIFT(base) ((base > 1) + (base > 2) + (base > 4) + (base > 8))
#define INVERSE(base) {(((__uint128_t)1 << (63 + SHIFT(base))) + base - 1) / base, SHIFT(base)}
static const struct { uint64_t factor; int shift; } INVERSES[MAX_LEVELS + 1] = {
    {0},        INVERSE(1),  INVERSE(2),  INVERSE(3),  INVERSE(4),  INVERSE(5),
    INVERSE(6), INVERSE(7),  INVERSE(8),  INVERSE(9),  INVERSE(10), INVERSE(11),
    INVERSE(12), INVERSE(13), INVERSE(14), INVERSE(15), INVERSE(16),
};

INLINE uint64_t take_digit(uint64_t *number, size_t base) {
    uint64_t whole = *number;
    *number = (uint64_t)((__uint128_t)(2 * whole) * INVERSES[base].factor >> 64) >> INVERSES[base].shift;
    return whole - *number * base;
}

/* The data decides these choices at random, so a branch would be mispredicted. */
INLINE uint64_t choose(bool condition, uint64_t yes, uint64_t no) {
    return no ^ ((yes ^ no) & -(uint64_t)condition);
}

INLINE uint64_t level_of(uint64_t word, int cell, int n, int width) {
    return word >> (n - 1 - cell) * width & ((1 << width) - 1);
}

INLINE uint64_t unrank_sparse(const Code *c, uint64_t rank, int n, int width) {
    size_t size = c->omega;
    while (rank < c->fewer[size]) size--;
    rank -= c->fewer[size];
    uint64_t pattern = rank / c->palettes[size], palette = rank % c->palettes[size];
    uint8_t used[MAX_LEVELS];
    for (size_t i = size; i--;) used[i] = take_digit(&palette, c->q - i);
    uint64_t unused = ASCENDING, word = 0;
    for (size_t i = 0; i < size; i++) {
        uint64_t kept = (1ull << 4 * used[i]) - 1;
        used[i] = unused >> 4 * used[i] & 15;
        unused = (unused & kept) | (unused >> 4 & ~kept);
    }
    for (int cell = n - 1; cell; cell--) {
        uint64_t first_uses = c->stirling[cell][size - 1], rest = pattern - first_uses;
        bool first_use = pattern < first_uses;
        uint64_t index = choose(first_use, size - 1, take_digit(&rest, size));
        word |= (uint64_t)used[index] << (n - 1 - cell) * width;
        pattern = choose(first_use, pattern, rest), size -= first_use;
    }
    return word | (uint64_t)used[0] << (n - 1) * width;
}

INLINE uint64_t rank_sparse(const Code *c, uint64_t word, int n, int width) {
    uint8_t used[MAX_LEVELS + 1], order[MAX_LEVELS] = {0}; /* of first use, from 1 */
    uint64_t pattern = 0, palette = 0, unused_below = ASCENDING;
    size_t size = 1;
    order[used[0] = level_of(word, 0, n, width)] = 1;
    for (int cell = 1; cell < n; cell++) {
        size_t level = used[size] = level_of(word, cell, n, width), known = order[level];
        pattern = choose(known, c->stirling[cell][size - 1] + pattern * size + known - 1, pattern);
        size += !known;
        order[level] = choose(known, known, size);
    }
    if (size > (size_t)c->omega) return 0;
    for (size_t i = 0; i < size; i++) {
        if (used[i] >= c->q) return 0;
        palette = palette * (c->q - i) + (unused_below >> 4 * used[i] & 15);
        unused_below -= 0x1111111111111110ull << 4 * used[i];
    }
    return c->fewer[size] + pattern * c->palettes[size] + palette;
}

INLINE size_t base_of(const Code *c, int cell, int first_top) {
    return choose(cell == first_top, 1, c->omega - (cell < first_top));
}

INLINE uint64_t unrank_window(const Code *c, uint64_t rank, int n, int width) {
    uint64_t word = 0, bottom = 0;
    int first_top = -1;
    if (rank >= c->lowest_window) {
        rank -= c->lowest_window;
        bottom = rank / c->topped[n] + 1, rank %= c->topped[n];
        for (int cells = 0; cells < n; cells++) first_top += rank >= c->topped[cells];
        rank -= c->topped[first_top];
        word = (uint64_t)(c->omega - 1) << (n - 1 - first_top) * width;
    }
    for (int cell = n; cell--;)
        word += (bottom + take_digit(&rank, base_of(c, cell, first_top))) << (n - 1 - cell) * width;
    return word;
}

INLINE uint64_t rank_window(const Code *c, uint64_t word, int n, int width) {
    uint32_t levels = 0, highest = 0;
    for (int cell = 0; cell < n; cell++) {
        uint32_t level = level_of(word, cell, n, width);
        levels |= 1u << level, highest = Py_MAX(highest, level * MAX_CELLS + MAX_CELLS - 1 - cell);
    }
    int top = highest / MAX_CELLS, bottom = Py_MAX(top - c->omega + 1, 0);
    if (top >= c->q || __builtin_ctz(levels) < bottom) return 0;
    int first_top = -1;
    uint64_t lower = 0, rank = 0;
    if (bottom) {
        first_top = MAX_CELLS - 1 - highest % MAX_CELLS;
        lower = c->lowest_window + (bottom - 1) * c->topped[n] + c->topped[first_top];
        word -= (uint64_t)(c->omega - 1) << (n - 1 - first_top) * width;
    }
    for (int cell = 0; cell < n; cell++)
        rank = rank * base_of(c, cell, first_top) + (level_of(word, cell, n, width) - bottom);
    return lower + rank;
}

/* Field `index` of a stream whose fields have up to 64 bits. */
INLINE uint64_t field_at(const Py_buffer *in, size_t index, int bits) {
    uint64_t field = bits_at(in->buf, in->len, index * bits);
    if (bits > 56 && bits % 8) field |= bits_at(in->buf, in->len, index * bits + 56) >> 56;
    return field >> (64 - bits);
}

/* `out` has 8 bytes to spare. */
typedef struct { uint8_t *out; uint64_t pending; unsigned held; } Writer;

INLINE void put_short(Writer *writer, uint64_t field, int bits) {
    writer->pending = writer->pending << bits | (field & ((1ull << bits) - 1));
    writer->held += bits;
    uint64_t stored = __builtin_bswap64(writer->pending << (64 - writer->held));
    memcpy(writer->out, &stored, 8);
    writer->out += writer->held / 8, writer->held %= 8;
}

INLINE void put(Writer *writer, uint64_t field, int bits) {
    if (bits > 56) put_short(writer, field >> 32, bits - 32), bits = 32;
    put_short(writer, field, bits);
}

INLINE void convert(const Code *c, bool encoding, const Py_buffer *in, size_t count, Writer writer,
                    int n, int width) {
    for (size_t i = 0; i < count; i++) {
        uint64_t field = field_at(in, i, encoding ? c->bits : n * width);
        if (!encoding)
            field = c->consecutive ? rank_window(c, field, n, width) : rank_sparse(c, field, n, width);
        else if (c->consecutive) field = unrank_window(c, field, n, width);
        else field = unrank_sparse(c, field, n, width);
        put(&writer, field, encoding ? n * width : c->bits);
    }
}

INLINE PyObject *converted(PyObject *args, bool encoding) {
    BUFFER(in);
    Code code = {0};
    Py_ssize_t count;
    if (!PyArg_ParseTuple(args, SHAPE "y*n", FIELDS(code), &in, &count)) return NULL;
    REQUIRE(prepare(&code) && count >= 0 && count <= INT32_MAX);
    const int n = code.n, width = code.cell_bits;
    REQUIRE(encoding || count * n * width <= in.len * 8);
    Py_ssize_t size = (count * (encoding ? n * width : code.bits) + 7) / 8;
    PyObject *result = PyBytes_FromStringAndSize(NULL, size + 8);
    if (!result) return NULL;
    Writer writer = {.out = (uint8_t *)PyBytes_AS_STRING(result)};
    /* The usual sizes get loops that are unrolled. */
    if (n == 8 && width == 4) convert(&code, encoding, &in, count, writer, 8, 4);
    else if (n == 16 && width == 4) convert(&code, encoding, &in, count, writer, 16, 4);
    else convert(&code, encoding, &in, count, writer, n, width);
    return _PyBytes_Resize(&result, size) ? NULL : result;
}

KERNEL(encode_words) { return converted(args, true); }
KERNEL(decode_words) { return converted(args, false); }

KERNEL(sum_words) {
    BUFFER(cells); BUFFER(table);
    int width, n;
    Py_ssize_t count;
    if (!PyArg_ParseTuple(args, "y*iiny*", &cells, &width, &n, &count, &table)) return NULL;
    REQUIRE(is_word(n, width) && table.len == 1 << (1 << width));
    REQUIRE(count >= 0 && count <= INT32_MAX && count * n * width <= cells.len * 8);
    const uint8_t *bytes = cells.buf, *costs = table.buf;
    const int whole_bytes = n * width % 8 ? 0 : n * width / 8;
    uint16_t levels_in[256] = {0};
    for (int shift = 0; shift < 8; shift += width)
        for (int byte = 0; byte < 256; byte++)
            levels_in[byte] |= 1 << (byte >> shift & ((1 << width) - 1));
    uint64_t sum = 0;
    for (Py_ssize_t i = 0; i < count; i++) {
        unsigned levels = 0;
        if (whole_bytes)
            for (int byte = 0; byte < whole_bytes; byte++) levels |= levels_in[*bytes++];
        else {
            uint64_t word = field_at(&cells, i, n * width);
            for (int cell = 0; cell < n; cell++) levels |= 1u << level_of(word, cell, n, width);
        }
        sum += costs[levels];
    }
    return PyLong_FromUnsignedLongLong(sum);
}

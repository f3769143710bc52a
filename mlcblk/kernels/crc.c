/* CRC-32C of payloads, records and table pages. */
#include "kernels.h"

enum { LANE = 21 }; /* words; three lanes are just under 512 bytes */
static uint32_t slices[8][256], past_lane[4][256]; /* a CRC's bytes, after a lane of zeros */

void crc_init(void) {
    for (uint32_t byte = 0; byte < 256; byte++) {
        uint32_t crc = byte;
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0x82F63B78 : 0);
        slices[0][byte] = crc;
    }
    for (int slice = 1; slice < 8; slice++)
        for (int byte = 0; byte < 256; byte++)
            slices[slice][byte] = slices[slice - 1][byte] >> 8 ^ slices[0][slices[slice - 1][byte] & 255];
    for (int place = 0; place < 4; place++)
        for (uint32_t byte = 0; byte < 256; byte++) {
            uint32_t crc = byte << 8 * place;
            for (int zeros = 0; zeros < 8 * LANE; zeros++) crc = crc >> 8 ^ slices[0][crc & 255];
            past_lane[place][byte] = crc;
        }
}

INLINE uint64_t word_at(const uint8_t *data) {
    uint64_t word;
    memcpy(&word, data, 8);
    return word;
}

static uint32_t words_portable(uint32_t crc, const uint8_t *data, size_t words) {
    for (size_t i = 0; i < words; i++) {
        uint64_t word = word_at(data + 8 * i) ^ crc;
        crc = 0;
        for (int byte = 0; byte < 8; byte++) crc ^= slices[7 - byte][word >> 8 * byte & 255];
    }
    return crc;
}

#ifdef AVX2
INLINE uint32_t skip_lane(uint32_t crc) {
    return past_lane[0][crc & 255] ^ past_lane[1][crc >> 8 & 255] ^ past_lane[2][crc >> 16 & 255] ^
           past_lane[3][crc >> 24];
}

/* The instruction takes three cycles, but one can start in each, so three lanes run side by side. */
AVX2 static uint32_t words_simd(uint32_t crc, const uint8_t *data, size_t words) {
    for (; words >= 3 * LANE; words -= 3 * LANE, data += 3 * 8 * LANE) {
        uint64_t lanes[3] = {crc};
        for (size_t i = 0; i < LANE; i++)
            for (size_t lane = 0; lane < 3; lane++)
                lanes[lane] = _mm_crc32_u64(lanes[lane], word_at(data + 8 * (lane * LANE + i)));
        crc = skip_lane(skip_lane(lanes[0]) ^ lanes[1]) ^ lanes[2];
    }
    uint64_t wide = crc;
    for (size_t i = 0; i < words; i++) wide = _mm_crc32_u64(wide, word_at(data + 8 * i));
    return wide;
}
#else
#define words_simd words_portable
#endif

uint32_t crc32c(const uint8_t *data, size_t size) {
    uint32_t crc = (use_simd ? words_simd : words_portable)(~0u, data, size / 8);
    for (size_t i = size & ~(size_t)7; i < size; i++) crc = crc >> 8 ^ slices[0][(crc ^ data[i]) & 255];
    return ~crc;
}

KERNEL(crc32c) {
    BUFFER(data);
    if (!PyArg_ParseTuple(args, "y*", &data)) return NULL;
    return PyLong_FromUnsignedLong(crc32c(data.buf, data.len));
}

KERNEL(page_sums) {
    static const uint8_t blank[PAGE];
    BUFFER(pages);
    if (!PyArg_ParseTuple(args, "y*", &pages)) return NULL;
    REQUIRE(pages.len % PAGE == 0);
    PyObject *sums = PyBytes_FromStringAndSize(NULL, pages.len / PAGE * 4);
    for (Py_ssize_t i = 0; sums && i < pages.len / PAGE; i++) {
        const uint8_t *page = (uint8_t *)pages.buf + i * PAGE;
        uint32_t sum = 0;
        if (memcmp(page, blank, PAGE) && !(sum = crc32c(page, PAGE))) sum = 1;
        memcpy(PyBytes_AS_STRING(sums) + 4 * i, &sum, 4);
    }
    return sums;
}

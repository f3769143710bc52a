/* Two wordlines of single-level cells in one frame, one in each bit of a two-bit field. */
#include "kernels.h"

KERNEL(merge_planes) {
    BUFFER(wordlines); BUFFER(merged);
    Py_ssize_t cell_bytes;
    if (!PyArg_ParseTuple(args, "y*nw*", &wordlines, &cell_bytes, &merged)) return NULL;
    Py_ssize_t frame_bytes = cell_bytes + TRAILER;
    REQUIRE(cell_bytes > 0 && merged.len % frame_bytes == 0 && wordlines.len == 2 * merged.len);
    Py_BEGIN_ALLOW_THREADS
    for (Py_ssize_t at = 0; at < merged.len; at += frame_bytes) {
        const uint8_t *restrict low = (uint8_t *)wordlines.buf + 2 * at, *restrict high = low + frame_bytes;
        uint8_t *restrict frame = (uint8_t *)merged.buf + at;
        for (Py_ssize_t i = 0; i < cell_bytes; i++) frame[i] = (low[i] & 0x55) | (high[i] & 0x55) << 1;
        memcpy(frame + cell_bytes, low + cell_bytes, PLANE_RECORDS);
        memcpy(frame + cell_bytes + PLANE_RECORDS, high + cell_bytes, PLANE_RECORDS);
        memset(frame + cell_bytes + 2 * PLANE_RECORDS, SHARED_MARK, TRAILER - 2 * PLANE_RECORDS);
    }
    Py_END_ALLOW_THREADS
    Py_RETURN_NONE;
}

/* Whole batches of sectors to payloads and back, by the LZ4 library of the lz4 package. */
#include "kernels.h"

#include <dlfcn.h>

enum { STATE_BYTES = 32768, BLOCK_BOUND = SECTOR + SECTOR / 255 + 16 };

static void *(*init_stream)(void *state, size_t size);
static int (*compress)(void *state, const void *source, void *block, int size, int room, int speed);
static int (*decompress)(const void *block, void *target, int size, int room);

KERNEL(load_lz4) {
    OWNED(path) = NULL;
    if (!PyArg_ParseTuple(args, "O&", PyUnicode_FSConverter, &path)) return NULL;
    void *library = dlopen(PyBytes_AS_STRING(path), RTLD_NOW | RTLD_NOLOAD);
    if (!library) Py_RETURN_FALSE;
    init_stream = dlsym(library, "LZ4_initStream");
    compress = dlsym(library, "LZ4_compress_fast_continue");
    decompress = dlsym(library, "LZ4_decompress_safe");
    uint64_t state[STATE_BYTES / 8];
    if (!init_stream || !compress || !decompress || !init_stream(state, sizeof state))
        compress = NULL, decompress = NULL;
    return PyBool_FromLong(compress != NULL);
}

KERNEL(compress_sectors) {
    BUFFER(sectors);
    if (!PyArg_ParseTuple(args, "y*", &sectors)) return NULL;
    REQUIRE(compress && sectors.len % SECTOR == 0);
    OWNED(payloads) = PyList_New(sectors.len / SECTOR);
    uint64_t state[STATE_BYTES / 8];
    char block[BLOCK_BOUND];
    for (Py_ssize_t i = 0; payloads && i < sectors.len / SECTOR; i++) {
        const char *sector = (char *)sectors.buf + i * SECTOR;
        int size;
        /* A fresh stream, as in lz4.block.compress; LZ4's one-shot call gives other blocks. */
        Py_BEGIN_ALLOW_THREADS
        size = compress(init_stream(state, sizeof state), sector, block, SECTOR, sizeof block, 1);
        Py_END_ALLOW_THREADS
        bool shorter = size > 0 && size < SECTOR;
        PyObject *payload = PyBytes_FromStringAndSize(shorter ? block : sector, shorter ? size : SECTOR);
        if (!payload) return NULL;
        PyList_SET_ITEM(payloads, i, payload);
    }
    return Py_XNewRef(payloads);
}

static bool expand(PyObject *payload, char *sector) {
    if (!PyBytes_Check(payload) || PyBytes_GET_SIZE(payload) > SECTOR) return false;
    int size = PyBytes_GET_SIZE(payload);
    if (size == SECTOR) return memcpy(sector, PyBytes_AS_STRING(payload), SECTOR);
    return decompress(PyBytes_AS_STRING(payload), sector, size, SECTOR) == SECTOR;
}

KERNEL(expand_sectors) {
    PyObject *payloads, *present;
    if (!PyArg_ParseTuple(args, "O!O!", &PyList_Type, &payloads, &PyList_Type, &present)) return NULL;
    REQUIRE(decompress);
    OWNED(sectors) = PyBytes_FromStringAndSize(NULL, PyList_GET_SIZE(present) * SECTOR);
    for (Py_ssize_t i = 0, taken = 0; sectors && i < PyList_GET_SIZE(present); i++) {
        char *sector = PyBytes_AS_STRING(sectors) + i * SECTOR;
        REQUIRE(PyLong_Check(PyList_GET_ITEM(present, i)));
        if (!PyLong_AsLongLong(PyList_GET_ITEM(present, i))) {
            memset(sector, 0, SECTOR);
            continue;
        }
        REQUIRE(taken < PyList_GET_SIZE(payloads) && !PyErr_Occurred());
        if (!expand(PyList_GET_ITEM(payloads, taken++), sector)) return PyLong_FromSsize_t(i);
    }
    return Py_XNewRef(sectors);
}

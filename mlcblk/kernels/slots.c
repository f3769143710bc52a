/* Programs and reads whole batches of sectors in a pair code: the fast twin of schemes/driver.py. */
#include "kernels.h"

enum { RECORD_CELL_BYTES = 24 };

/* The part of the extent [start, end) that lies in one layer. */
typedef struct { size_t payload, size, cells, cell_bytes; } Piece;

static Piece piece_of(const Layer *layer, size_t start, size_t end) {
    size_t from = Py_MAX(start, layer->start), to = Py_MIN(end, layer->end);
    if (from >= to) return (Piece){0};
    size_t width = 4 / layer->bits;
    return (Piece){from - start, to - from, (from - layer->start) * width, (to - from) * width};
}

static bool sound(const Py_buffer *buffer) {
    const PairCode *code = buffer->buf;
    if (buffer->len != sizeof(PairCode) || code->layer_count - 1 >= MAX_LAYERS) return false;
    if (code->cell_bytes - 1 >= MAX_PAIR_BYTES || code->cell_bytes % SEGMENTS) return false;
    for (size_t i = 0; i < code->layer_count; i++) {
        const Layer *layer = &code->layers[i];
        if (layer->bits != 1 && layer->bits != 2 && layer->bits != 4) return false;
        if (layer->start != (i ? layer[-1].end : 0)) return false;
        if (layer->end != layer->start + code->cell_bytes * layer->bits / 4) return false;
    }
    return true;
}

static size_t capacity(const PairCode *code) { return code->layers[code->layer_count - 1].end; }

static double spare_damage(const Record *record, const double *weights) {
    int ones = __builtin_popcount(record->lba) + __builtin_popcount(record->payload_crc) +
               __builtin_popcountll(record->sequence) + __builtin_popcount(record->start) +
               __builtin_popcount(record->length) + __builtin_popcount(record->crc);
    return 8 * RECORD_CELL_BYTES * weights[0] + ones * (weights[1] - weights[0]);
}

/* Appends one payload to a wordline. False, with nothing changed, if a cell would be lowered. */
static bool program(const PairCode *code, uint8_t *frame, WordlineState *state, size_t rotation,
                    const uint8_t *payload, Record record, double *work) {
    /* A sector is no longer than a layer, so its pieces never share a cell. */
    uint8_t after[MAX_PAIR_BYTES];
    Piece pieces[MAX_LAYERS];
    Change change;
    change_init(&change);
    unsigned pre_read = 0;
    for (size_t i = 0; i < code->layer_count; i++) {
        Piece p = pieces[i] = piece_of(&code->layers[i], record.start, record.start + record.length);
        if (!p.size) continue;
        encode_pairs(&code->layers[i], frame + p.cells, payload + p.payload, p.size, after + p.cells);
        compare_cells(frame + p.cells, after + p.cells, p.cells, p.cell_bytes,
                      code->cell_bytes / SEGMENTS, code->weights, 4, &change);
        pre_read |= code->layers[i].pre_read;
    }
    if (change.lowered) return false;
    for (size_t i = 0; i < code->layer_count; i++)
        memcpy(frame + pieces[i].cells, after + pieces[i].cells, pieces[i].cell_bytes);

    double at_rest = state->used ? 0 : code->weights[0] * (4 * code->cell_bytes / SEGMENTS);
    double damage = 0;
    for (size_t i = 0; i < SEGMENTS; i++) {
        damage += change.rise[i] + at_rest;
        state->segments[(i + rotation) % SEGMENTS] += (float)(change.rise[i] + at_rest);
    }
    size_t transitions = (change.source[1] & 3) | (change.source[2] & 3) << 2 | (change.source[3] & 3) << 4;
    work[SENSINGS] = __builtin_popcount(pre_read);
    work[PROGRAM_US] = code->program_us[transitions] + work[SENSINGS] * code->sense_us;
    work[TRANSFER_US] = code->transfer_us * record.length / SECTOR;
    work[DAMAGE] = damage, work[STARTED] = !state->used;
    work[PROGRAMS] = 1, work[STORED_BYTES] = record.length;

    record.payload_crc = crc32c(payload, record.length);
    record.program_us = work[PROGRAM_US], record.damage = damage;
    record.crc = crc32c((uint8_t *)&record, offsetof(Record, crc));
    work[SPARE_DAMAGE] = spare_damage(&record, code->weights);
    memcpy(frame + code->cell_bytes + state->used * sizeof record, &record, sizeof record);
    state->used++, state->fill += record.length, state->damage += damage;
    return true;
}

static PyObject *blank_work(Py_ssize_t rows) {
    PyObject *work = PyByteArray_FromStringAndSize(NULL, rows * COLUMNS * sizeof(double));
    if (work) memset(PyByteArray_AS_STRING(work), 0, PyByteArray_GET_SIZE(work));
    return work;
}

KERNEL(program_pairs) {
    BUFFER(spec); BUFFER(frames); BUFFER(states);
    PyObject *lba_sequence, *payloads;
    Py_ssize_t slots, stride, dies, first_wordline, rotation, position;
    unsigned long long sequence;
    if (!PyArg_ParseTuple(args, "y*nnnw*w*nnnOO!K", &spec, &slots, &stride, &dies, &frames, &states,
                          &first_wordline, &rotation, &position, &lba_sequence, &PyList_Type,
                          &payloads, &sequence))
        return NULL;
    REQUIRE(sound(&spec) && slots > 0 && slots <= MAX_SLOTS && dies > 0 && position >= 0);
    const PairCode *code = spec.buf;
    Py_ssize_t count = PyList_GET_SIZE(payloads), frame_bytes = code->cell_bytes + TRAILER;
    Py_ssize_t wordlines = Py_MIN(frames.len / frame_bytes, states.len / (Py_ssize_t)sizeof(WordlineState));
    OWNED(lbas) = PySequence_Fast(lba_sequence, "lbas must be a sequence");
    OWNED(work) = blank_work(count);
    OWNED(addresses) = PyList_New(count);
    REQUIRE(lbas && work && addresses && PySequence_Fast_GET_SIZE(lbas) == count);
    double *row = (double *)PyByteArray_AS_STRING(work);

    for (Py_ssize_t i = 0; i < count; i++, position++, row += COLUMNS) {
        Py_ssize_t die = position % dies, slot = position / dies % slots;
        Py_ssize_t wordline = position / dies / slots * dies + die;
        PyObject *payload = PyList_GET_ITEM(payloads, i);
        REQUIRE(wordline < wordlines && PyBytes_Check(payload));
        WordlineState *state = (WordlineState *)states.buf + wordline;
        size_t length = PyBytes_GET_SIZE(payload);
        REQUIRE(state->used == slot && length <= SECTOR && state->fill + length <= capacity(code));
        Record record = {.lba = PyLong_AsUnsignedLong(PySequence_Fast_GET_ITEM(lbas, i)),
                         .sequence = sequence + i, .start = state->fill, .length = length};
        if (PyErr_Occurred()) return NULL;
        if (!program(code, (uint8_t *)frames.buf + wordline * frame_bytes, state, rotation,
                     (uint8_t *)PyBytes_AS_STRING(payload), record, row))
            Py_RETURN_NONE;
        row[DIE] = die;
        PyObject *address = PyLong_FromSsize_t((first_wordline + wordline) * stride + slot + 1);
        if (!address) return NULL;
        PyList_SET_ITEM(addresses, i, address);
    }
    return PyTuple_Pack(2, addresses, work);
}

/* Decodes the extent [start, end). Returns the sensings that it takes. */
static int decode(const PairCode *code, const uint8_t *cells, size_t start, size_t end, size_t fill,
                  uint8_t *bytes) {
    size_t top = 0;
    while (fill > code->layers[top].end) top++;
    unsigned thresholds = 0;
    for (size_t i = 0; i <= top; i++) {
        Piece piece = piece_of(&code->layers[i], start, end);
        if (!piece.size) continue;
        decode_pairs(&code->layers[i], cells + piece.cells, piece.size, bytes + piece.payload);
        thresholds |= code->layers[i].thresholds[top];
    }
    return __builtin_popcount(thresholds);
}

/* The payload in one slot, or None if its record or its cells fail their check. */
static PyObject *read_slot(const PairCode *code, const uint8_t *frame, size_t slot, size_t fill,
                           uint32_t lba, double *work) {
    Record record;
    memcpy(&record, frame + code->cell_bytes + slot * sizeof record, sizeof record);
    size_t end = record.start + record.length;
    if (record.crc != crc32c((uint8_t *)&record, offsetof(Record, crc)) || record.lba != lba ||
        record.length > SECTOR || end > fill || fill > capacity(code))
        Py_RETURN_NONE;
    OWNED(payload) = PyBytes_FromStringAndSize(NULL, record.length);
    if (!payload) return NULL;
    uint8_t *bytes = (uint8_t *)PyBytes_AS_STRING(payload);
    work[SENSINGS] = decode(code, frame, record.start, end, fill, bytes);
    work[SENSE_US] = work[SENSINGS] * code->sense_us;
    work[TRANSFER_US] = code->transfer_us * record.length / SECTOR;
    return Py_NewRef(crc32c(bytes, record.length) == record.payload_crc ? payload : Py_None);
}

KERNEL(read_pairs) {
    BUFFER(spec); BUFFER(states);
    PyObject *frames, *addresses, *lba_sequence;
    Py_ssize_t stride, dies;
    if (!PyArg_ParseTuple(args, "y*nny*O!O!O", &spec, &stride, &dies, &states, &PyList_Type, &frames,
                          &PyList_Type, &addresses, &lba_sequence))
        return NULL;
    REQUIRE(sound(&spec) && stride > 0 && stride <= MAX_SLOTS && dies > 0);
    const PairCode *code = spec.buf;
    Py_ssize_t count = PyList_GET_SIZE(addresses);
    OWNED(lbas) = PySequence_Fast(lba_sequence, "lbas must be a sequence");
    OWNED(work) = blank_work(count);
    OWNED(payloads) = PyList_New(count);
    REQUIRE(lbas && work && payloads);
    REQUIRE(PySequence_Fast_GET_SIZE(lbas) == count && PyList_GET_SIZE(frames) == count);
    double *row = (double *)PyByteArray_AS_STRING(work);

    for (Py_ssize_t i = 0; i < count; i++, row += COLUMNS) {
        size_t place = PyLong_AsSize_t(PyList_GET_ITEM(addresses, i)) - 1, wordline = place / stride;
        uint32_t lba = PyLong_AsUnsignedLong(PySequence_Fast_GET_ITEM(lbas, i));
        BUFFER(frame);
        if (PyErr_Occurred() || PyObject_GetBuffer(PyList_GET_ITEM(frames, i), &frame, PyBUF_SIMPLE))
            return NULL;
        REQUIRE(wordline < states.len / sizeof(WordlineState) && frame.len == code->cell_bytes + TRAILER);
        size_t fill = ((WordlineState *)states.buf)[wordline].fill;
        PyObject *payload = read_slot(code, frame.buf, place % stride, fill, lba, row);
        if (!payload) return NULL;
        PyList_SET_ITEM(payloads, i, payload);
        row[DIE] = wordline % dies;
    }
    return PyTuple_Pack(2, payloads, work);
}

KERNEL(encode_stream) {
    BUFFER(spec); BUFFER(cells); BUFFER(data);
    Py_ssize_t start;
    if (!PyArg_ParseTuple(args, "y*w*ny*", &spec, &cells, &start, &data)) return NULL;
    const PairCode *code = spec.buf;
    REQUIRE(sound(&spec) && cells.len == code->cell_bytes);
    REQUIRE(start >= 0 && (size_t)start + data.len <= capacity(code));
    unsigned pre_read = 0;
    for (size_t i = 0; i < code->layer_count; i++) {
        Piece piece = piece_of(&code->layers[i], start, start + data.len);
        uint8_t *changed = (uint8_t *)cells.buf + piece.cells;
        encode_pairs(&code->layers[i], changed, (uint8_t *)data.buf + piece.payload, piece.size, changed);
        if (piece.size) pre_read |= code->layers[i].pre_read;
    }
    return PyLong_FromLong(__builtin_popcount(pre_read));
}

KERNEL(decode_stream) {
    BUFFER(spec); BUFFER(cells);
    Py_ssize_t start, length, fill;
    if (!PyArg_ParseTuple(args, "y*y*nnn", &spec, &cells, &start, &length, &fill)) return NULL;
    const PairCode *code = spec.buf;
    REQUIRE(sound(&spec) && cells.len == code->cell_bytes && (size_t)fill <= capacity(code));
    REQUIRE(start >= 0 && start <= fill && length >= 0 && length <= fill - start);
    OWNED(data) = PyBytes_FromStringAndSize(NULL, length);
    if (!data) return NULL;
    int sensings = decode(code, cells.buf, start, start + length, fill, (uint8_t *)PyBytes_AS_STRING(data));
    return Py_BuildValue("Oi", data, sensings);
}

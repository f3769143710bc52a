/* Queues one batch of work on the dies and their channels. */
#include "kernels.h"

enum { MAX_DIES = 64 };

KERNEL(schedule) {
    BUFFER(work); BUFFER(dies); BUFFER(channels); BUFFER(totals);
    double start;
    if (!PyArg_ParseTuple(args, "y*dw*w*w*", &work, &start, &dies, &channels, &totals)) return NULL;
    size_t die_count = dies.len / sizeof(double), channel_count = channels.len / sizeof(double);
    REQUIRE(die_count <= MAX_DIES && channel_count > 0 && totals.len == COLUMNS * sizeof(double));
    double *die_free = dies.buf, *channel_free = channels.buf;
    double spent[MAX_DIES][ERASE_US + 1], sum[COLUMNS] = {0}, end = start;
    memset(spent, 0, Py_MAX(die_count, 1) * sizeof spent[0]);
    size_t last = 0;

    const double *row = work.buf;
    for (size_t left = work.len / (COLUMNS * sizeof(double)); left--; row += COLUMNS) {
        REQUIRE(row[DIE] >= 0 && row[DIE] < die_count);
        size_t die = row[DIE];
        double clock = start;
        if (row[TRANSFER_US] > 0) {
            double *channel = &channel_free[die % channel_count];
            clock = Py_MAX(clock, *channel);
            *channel = clock + row[TRANSFER_US];
        }
        clock = Py_MAX(clock, die_free[die]);
        for (int column = PROGRAM_US; column <= ERASE_US; column++)
            clock += row[column], spent[die][column] += row[column];
        for (int column = PROGRAM_US; column < COLUMNS; column++) sum[column] += row[column];
        die_free[die] = clock;
        if (clock > end) end = clock, last = die;
    }
    for (int column = 0; column < COLUMNS; column++) ((double *)totals.buf)[column] += sum[column];
    const double *path = spent[last];
    return Py_BuildValue("dddddddd", end, path[PROGRAM_US], path[SENSE_US], path[TRANSFER_US],
                         path[ERASE_US], sum[DAMAGE], sum[PROGRAM_US] + sum[ERASE_US], sum[SENSE_US]);
}

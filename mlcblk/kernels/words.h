/* A code for short words of cells. enumerative.py defines the two orders. */
#include "kernels.h"

enum { MAX_CELLS = 16, MAX_BITS = 63, LANES = 8, LANE_LEVELS = 8 };

typedef struct {
    int consecutive, n, q, omega, bits, cell_bits;
    uint64_t stirling[MAX_CELLS + 1][MAX_LEVELS + 1];
    uint32_t short_stirling[MAX_CELLS][LANE_LEVELS];
    uint64_t palettes[MAX_LEVELS + 1]; /* ordered choices of so many levels */
    uint64_t fewer[MAX_LEVELS + 2];    /* words of fewer than so many levels */
    uint64_t topped[MAX_CELLS + 1];    /* a window's words with its top level in so many cells */
    uint64_t lowest_window;
    /* A window's digits, by the first cell at its top level. Row n is for the lowest window. */
    uint8_t bases[MAX_CELLS + 1][MAX_CELLS];
    uint64_t weights[MAX_CELLS + 1][MAX_CELLS];
    uint16_t levels_in[256];
    struct { /* the same weights as a tree, for a word that ends at cell 15 */
        int8_t in_two[16];
        int16_t in_four[8];
        uint64_t in_eight[2], in_sixteen;
    } trees[MAX_CELLS + 1];
} Code;

#ifdef AVX2
/* Eight words at once, in place. For cells of four bits, and at most LANE_LEVELS levels to a word. */
AVX2 void rank_sparse_lanes(const Code *c, uint64_t *words);
AVX2 void unrank_sparse_lanes(const Code *c, uint64_t *ranks);
AVX2 void rank_window_lanes(const Code *c, uint64_t *words);
#endif

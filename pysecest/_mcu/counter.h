/* Unicorn calls this as it enters each block of instructions. In Python, that call would take a
 * hundred times as long as the block. Places are in halfwords from `origin`. */
#include <stdint.h>

typedef struct {
    uint64_t origin;
    uint64_t total;         /* instructions executed */
    uint64_t cycles;        /* their price */
    uint64_t refill;        /* the cycles that a jump adds */
    uint64_t end;           /* of the last block */
    const uint32_t *before; /* the number of instructions that start before each place */
    const uint32_t *price;  /* and their cycles */
    int64_t *changes;       /* summed up to a place, how often it was executed */
} pse_counter;

static void pse_count_block(void *engine, uint64_t address, uint32_t bytes, pse_counter *c)
{
    const uint64_t start = (address - c->origin) / 2, end = start + bytes / 2;
    (void)engine;
    c->total += c->before[end] - c->before[start];
    c->cycles += c->price[end] - c->price[start] + (start != c->end ? c->refill : 0);
    c->end = end;
    c->changes[start]++;
    c->changes[end]--;
}

/* Replays a file of steps through a generated estimator, and times them.
 *
 *     replay STEPS RESULTS ROWS REPEATS
 *
 * Each step's time is the least over the repeats, less the cost of reading the clock. The mean
 * comes from passes that do not read the clock between steps, and is printed. "pse_replay.h" names
 * the estimator. */
#define _POSIX_C_SOURCE 199309L

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "pse_replay.h"

typedef struct {
    uint64_t elapsed;
    PSE_NAME(real_t) y[PSE_WIDTH];
    PSE_NAME(real_t) u[PSE_INPUTS + 1];
} pse_row;

typedef struct {
    int64_t nanoseconds;
    int64_t status;
    PSE_NAME(output_t) out;
} pse_result;

static PSE_NAME(t) pse_est;

static int64_t pse_clock(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

static int64_t pse_least(int64_t a, int64_t b)
{
    return a < b ? a : b;
}

static int pse_step(const pse_row *row, PSE_NAME(output_t) * out)
{
#if PSE_STAMPED
    return (int)PSE_NAME(step)(&pse_est, row->y, row->u, row->elapsed, out);
#else
    return (int)PSE_NAME(step)(&pse_est, row->y, row->u, out);
#endif
}

static void pse_time_steps(const pse_row *rows, pse_result *results, size_t count, long repeats)
{
    int64_t overhead = INT64_MAX;
    for (int i = 0; i < 1000; i++) {
        const int64_t start = pse_clock();
        overhead = pse_least(overhead, pse_clock() - start);
    }
    for (long pass = 0; pass < repeats; pass++) {
        /* A caller's memory holds anything before init. */
        memset(&pse_est, 0xA5, sizeof pse_est);
        PSE_NAME(init)(&pse_est);
        for (size_t k = 0; k < count; k++) {
            const int64_t start = pse_clock();
            results[k].status = pse_step(&rows[k], &results[k].out);
            const int64_t spent = pse_clock() - start - overhead;
            results[k].nanoseconds = pass ? pse_least(results[k].nanoseconds, spent) : spent;
        }
    }
}

static double pse_mean_time(const pse_row *rows, size_t count, long repeats)
{
    static PSE_NAME(output_t) out;
    int64_t best = INT64_MAX;
    for (long pass = 0; pass < repeats; pass++) {
        PSE_NAME(init)(&pse_est);
        const int64_t start = pse_clock();
        for (size_t k = 0; k < count; k++) {
            pse_step(&rows[k], &out);
        }
        best = pse_least(best, pse_clock() - start);
    }
    return (double)best / (double)count;
}

int main(int argc, char **argv)
{
    if (argc != 5) {
        return 2;
    }
    const size_t count = strtoul(argv[3], NULL, 10);
    const long repeats = strtol(argv[4], NULL, 10);
    pse_row *rows = calloc(count, sizeof *rows);
    pse_result *results = calloc(count, sizeof *results);
    FILE *from = fopen(argv[1], "rb"), *to = fopen(argv[2], "wb");
    int right = rows && results && from && to && fread(rows, sizeof *rows, count, from) == count;
    if (right) {
        pse_time_steps(rows, results, count, repeats);
        printf("%.17g\n", pse_mean_time(rows, count, repeats));
        right = fwrite(results, sizeof *results, count, to) == count;
    }
    right &= from && fclose(from) == 0;
    right &= to && fclose(to) == 0;
    if (!right) {
        perror(argv[2]);
    }
    free(rows);
    free(results);
    return !right;
}

/* The sensor loop: wait for the period, read, estimate, publish. */
#include "board.h"

int main(void)
{
    static pendulum_t est;

    pendulum_init(&est);
    board_start((uint32_t)(PENDULUM_STEP_SECONDS * BOARD_CLOCK_HZ));
    for (board_sample sample; board_wait(), board_read(&sample);) {
        board_report report;
        const uint32_t start = board_clock();
        report.status = pendulum_step(&est, sample.y, sample.u, &report.estimate);
        report.clock_ticks = board_clock() - start;
        board_publish(&report);
    }
    return 0;
}

/* All that the sensor loop needs from a board. To move to real hardware, implement these. */
#ifndef BOARD_H
#define BOARD_H

#include "pendulum.h"

#define BOARD_CLOCK_HZ 25000000

typedef struct {
    pendulum_real_t y[PENDULUM_CHANNELS]; /* NaN where a sensor did not answer */
    pendulum_real_t u[PENDULUM_INPUTS];   /* applied since the previous sample */
} board_sample;

typedef struct {
    uint32_t status;
    uint32_t clock_ticks; /* that the step took */
    pendulum_output_t estimate;
} board_report;

/* Opens the sensors, and starts a timer whose period is in ticks of the clock. */
void board_start(uint32_t period);

/* Sleeps until the next period begins. */
void board_wait(void);

/* Ticks since the start. It wraps. */
uint32_t board_clock(void);

/* Returns 0 once the sensors have nothing more to say. */
int board_read(board_sample *sample);

void board_publish(const board_report *report);

/* Never returns. */
void board_stop(int failed);

/* The timer's interrupt. */
void board_on_timer(void);

#endif

/* Arm's MPS2 AN386 board, as QEMU emulates it. The sensors and the link to the vehicle are two
 * files on the host, reached by semihosting. */
#include "board.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define SYSTICK_VALUE REGISTER(0xE000E018)
#define TIMER0_CONTROL REGISTER(0x40000000)
#define TIMER0_VALUE REGISTER(0x40000004)
#define TIMER0_RELOAD REGISTER(0x40000008)

enum { SYSTICK_ENABLE = 1, SYSTICK_INTERRUPT = 2, SYSTICK_CORE_CLOCK = 4, TIMER_ENABLE = 1 };
enum { SYS_OPEN = 0x01, SYS_WRITE = 0x05, SYS_READ = 0x06, SYS_EXIT = 0x18 };
enum { READ_BINARY = 1, WRITE_BINARY = 5 };
enum { EXIT_NORMALLY = 0x20026, EXIT_WITH_ERROR = 0x20023 };

static volatile uint32_t period_began;
static uint32_t sensors, reports;

static uint32_t semihost(uint32_t operation, uintptr_t argument)
{
    register uint32_t r0 __asm__("r0") = operation;
    register uintptr_t r1 __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(r0) : "r"(r1) : "memory");
    return r0;
}

static uint32_t file_call(uint32_t operation, uintptr_t a, uintptr_t b, uintptr_t c)
{
    const uintptr_t block[] = {a, b, c};
    return semihost(operation, (uintptr_t)block);
}

void board_start(uint32_t period)
{
    static const char from[] = "samples.bin", to[] = "reports.bin";
    sensors = file_call(SYS_OPEN, (uintptr_t)from, READ_BINARY, sizeof from - 1);
    reports = file_call(SYS_OPEN, (uintptr_t)to, WRITE_BINARY, sizeof to - 1);
    if (sensors == UINT32_MAX || reports == UINT32_MAX) {
        board_stop(1);
    }
    TIMER0_RELOAD = UINT32_MAX;
    TIMER0_CONTROL = TIMER_ENABLE;
    SYSTICK_RELOAD = period - 1;
    SYSTICK_VALUE = 0;
    SYSTICK_CONTROL = SYSTICK_ENABLE | SYSTICK_INTERRUPT | SYSTICK_CORE_CLOCK;
}

void board_on_timer(void)
{
    period_began = 1;
}

void board_wait(void)
{
    /* With interrupts masked, one that comes between the test and the sleep still ends it. */
    __asm__ volatile("cpsid i" ::: "memory");
    while (!period_began) {
        __asm__ volatile("wfi; cpsie i; isb; cpsid i" ::: "memory");
    }
    period_began = 0;
    __asm__ volatile("cpsie i" ::: "memory");
}

uint32_t board_clock(void)
{
    return UINT32_MAX - TIMER0_VALUE;
}

int board_read(board_sample *sample)
{
    return file_call(SYS_READ, sensors, (uintptr_t)sample, sizeof *sample) == 0;
}

void board_publish(const board_report *report)
{
    if (file_call(SYS_WRITE, reports, (uintptr_t)report, sizeof *report) != 0) {
        board_stop(1);
    }
}

void board_stop(int failed)
{
    for (;;) {
        semihost(SYS_EXIT, failed ? EXIT_WITH_ERROR : EXIT_NORMALLY);
    }
}

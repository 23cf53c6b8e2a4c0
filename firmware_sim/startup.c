/* From reset to main on a Cortex-M4, with no C library's start-up. */
#include "board.h"

#define CPACR (*(volatile uint32_t *)0xE000ED88)
#define CPACR_FPU_ACCESS (0xFu << 20)

/* From link.ld. */
extern const uint32_t link_data_image[];
extern uint32_t link_data[], link_data_end[], link_bss[], link_bss_end[], link_stack_top[];

int main(void);
void on_reset(void);

static uintptr_t words(const uint32_t *start, const uint32_t *end)
{
    return ((uintptr_t)end - (uintptr_t)start) / sizeof *start;
}

void on_reset(void)
{
    CPACR |= CPACR_FPU_ACCESS;
    __asm__ volatile("dsb; isb" ::: "memory");
    for (uintptr_t i = 0; i < words(link_data, link_data_end); i++) {
        link_data[i] = link_data_image[i];
    }
    for (uintptr_t i = 0; i < words(link_bss, link_bss_end); i++) {
        link_bss[i] = 0;
    }
    board_stop(main());
}

static void on_fault(void)
{
    board_stop(1);
}

/* Handlers go by exception number less one. Faults that are not enabled become hard faults. */
__attribute__((section(".vectors"), used)) static const struct {
    uint32_t *stack_top;
    void (*handlers[15])(void);
} vectors = {link_stack_top, {on_reset, on_fault, on_fault, [14] = board_on_timer}};

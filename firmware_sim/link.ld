/* The memory of a small Cortex-M4 part. The emulated board has more. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 128K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 32K
}

ENTRY(on_reset)

SECTIONS
{
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) . = ALIGN(8); } > FLASH

    /* The stack comes first, so that an overflow leaves RAM rather than overwriting variables. */
    .stack (NOLOAD) : { . += 4K; link_stack_top = .; } > RAM
    .data : { link_data = .; *(.data*) . = ALIGN(4); link_data_end = .; } > RAM AT > FLASH
    .bss (NOLOAD) : { link_bss = .; *(.bss*) *(COMMON) . = ALIGN(4); link_bss_end = .; } > RAM
    link_data_image = LOADADDR(.data);

    /DISCARD/ : { *(.ARM.exidx*) *(.ARM.extab*) }
}

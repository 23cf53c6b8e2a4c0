/* Room for any design that can be generated. The emulator maps only what is used. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x08000000, LENGTH = 128M
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 512M
}

SECTIONS
{
    .text : { *(.text*) } > FLASH
    .rodata : { *(.rodata*) } > FLASH
    .data : { *(.data*) } > RAM
    .bss : { *(.bss*) *(COMMON) } > RAM
    /DISCARD/ : { *(.ARM.exidx*) *(.ARM.extab*) }
}

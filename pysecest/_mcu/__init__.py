"""Generated code on an emulated Cortex-M. All but `toolchain` need the ``mcu`` extra."""

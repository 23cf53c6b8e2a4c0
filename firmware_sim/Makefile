# A bare-metal program around the generated pendulum estimator.
#
#   make        generate the estimator, and build the firmware
#   make run    boot it on QEMU under attack, and compare its estimates with the host's
#
# It needs arm-none-eabi-gcc, qemu-system-arm, and a PYTHON that has pysecest.

PYTHON ?= $(firstword $(wildcard ../.venv/bin/python) python3)
METHOD ?= certified
PRECISION ?= float32
OUT ?= build/$(METHOD)-$(PRECISION)

MODEL = ../pysecest/examples/pendulum.toml
CORE = -mthumb -mcpu=cortex-m4 -mfpu=fpv4-sp-d16 -mfloat-abi=hard --specs=nano.specs
FLAGS = -std=c99 -O2 -ffp-contract=off -fno-math-errno -ffunction-sections -fdata-sections
WARNINGS = -Wall -Wextra -pedantic -Wshadow -Wdouble-promotion -Werror

.PHONY: all run generate
all: $(OUT)/firmware.elf

run: all
	$(PYTHON) run.py $(OUT)/firmware.elf $(MODEL) $(METHOD) $(PRECISION)

# This always runs, and leaves the date of an unchanged file alone.
$(OUT)/pendulum.c: generate ;
generate:
	$(PYTHON) -m pysecest generate $(MODEL) --method $(METHOD) --precision $(PRECISION) -o $(OUT)

$(OUT)/firmware.elf: startup.c board.c main.c $(OUT)/pendulum.c board.h link.ld
	arm-none-eabi-gcc $(CORE) $(FLAGS) $(WARNINGS) -I$(OUT) $(filter %.c,$^) \
	    -nostartfiles -T link.ld -Wl,--gc-sections -lm -o $@
	arm-none-eabi-size $@

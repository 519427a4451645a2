# hwisac board PROFILE --header hwisac_board.h && make -f path/to/this/Makefile
HERE := $(dir $(lastword $(MAKEFILE_LIST)))
BAUD ?= 115200
SLOTS ?= 4
CAN_ROUTE ?= 1
EMULATED ?= 0
# Names this unit, where the EEPROM does not: up to 16 letters, digits or dashes.
SERIAL ?= unset

CFLAGS = -mmcu=atmega2560 -std=c99 -O2 -flto -Wall -Wextra -Werror \
	-DF_CPU=16000000UL -DBAUD=$(BAUD)UL -DHWISAC_SLOTS=$(SLOTS) -DHWISAC_CAN_ROUTE=$(CAN_ROUTE) \
	-DHWISAC_EMULATED=$(EMULATED) -DSERIAL='"$(SERIAL)"' -I. -I$(HERE).. -include $(HERE)port.h
# The link fails if the images leave under 256 of the 8,192 bytes of RAM to the stack.
LDFLAGS = -Wl,--defsym=__DATA_REGION_LENGTH__=7936

firmware.hex: firmware.elf
	avr-objcopy -O ihex -j .text -j .data $< $@

# Always built anew, as the settings above may have changed.
.PHONY: firmware.elf
firmware.elf: $(HERE)main.c $(HERE)../hwisac.c hwisac_board.h
	avr-gcc $(CFLAGS) $(LDFLAGS) -o $@ $(filter %.c,$^)
	avr-size $@

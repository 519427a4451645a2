/* Settings for hwisac.c on an AVR. The Makefile includes this ahead of every source. */
#include <avr/pgmspace.h>

#define HWISAC_RETAINED __attribute__((section(".noinit")))
#define HWISAC_ROM PROGMEM
#define HWISAC_ROM_BYTE(address) pgm_read_byte(address)
#define HWISAC_PORT_SETS_SPI_MODE

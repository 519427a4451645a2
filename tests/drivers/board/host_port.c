/* The firmware's port to a POSIX host, with a pty as its UART and models of the parts on its bus.
 *
 * It takes one-line orders on standard input, and answers each with a line:
 *   a     what the array was last given, then the latch pulses and the microseconds waited so far
 *   r     reset the controller
 *   x N   reset it after N more SPI transfers
 *   s N   from now on, clear the bits N of whatever a part sends back
 */
#define _POSIX_C_SOURCE 200809L
#include <poll.h>
#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "hwisac.h"
#include "hwisac_board.h"

enum { MOST = 4 * HWISAC_IMAGE_BYTES };
static int uart;
static jmp_buf reset;
static long transfers_to_reset, stuck, pulses, waited_us;
static uint8_t output[256], shifted[MOST], driven[MOST];
static size_t output_length, shifted_length, driven_length;

void hwisac_uart_write(uint8_t byte) {
    output[output_length++] = byte;
    if (byte) return;
    if (write(uart, output, output_length) < 0) exit(1);
    output_length = 0;
}

#if HWISAC_BUS_WORDS
/* Words are logged in the image's own record format. A read is answered as by an ADAR1000. */
static uint8_t registers[256][0x8000], word[MOST];
static unsigned word_bits, selected;

void hwisac_spi_select(uint8_t select, bool asserted) {
    size_t bytes = (word_bits + 7) / 8;
    bool is_register = HWISAC_READ_BACK && word_bits == 24;
    if (!asserted && !(is_register && word[0] >> 7)) {
        if (is_register) registers[select][word[0] << 8 | word[1]] = word[2];
        uint8_t header[] = {select, (uint8_t)(word_bits >> 8), (uint8_t)word_bits};
        memcpy(shifted + shifted_length, header, 3);
        memcpy(shifted + shifted_length + 3, word, bytes);
        shifted_length += 3 + bytes;
    }
    selected = select;
    word_bits = 0;
}

static uint8_t shift(uint8_t data, uint8_t bits) {
    word[word_bits / 8] = (uint8_t)(data & 0xFF00 >> bits);
    word_bits += bits;
    return word_bits == 24 ? registers[selected][(word[0] & 0x7F) << 8 | word[1]] : 0;
}
#else
void hwisac_spi_select(uint8_t select, bool asserted) { (void)select, (void)asserted; }

static uint8_t shift(uint8_t data, uint8_t bits) {
    uint8_t out = shifted[0];
    memmove(shifted, shifted + 1, HWISAC_IMAGE_BYTES - 1);
    shifted[HWISAC_IMAGE_BYTES - 1] = data;
    shifted_length = HWISAC_IMAGE_BYTES;
    return bits == 8 ? out : 0;
}
#endif

uint8_t hwisac_spi_transfer(uint8_t data, uint8_t bits) {
    if (transfers_to_reset && !--transfers_to_reset) longjmp(reset, 1);
    return (uint8_t)(shift(data, bits) & ~stuck);
}

void hwisac_latch_pin(void) {
    memcpy(driven, shifted, driven_length = shifted_length);
    shifted_length = 0;
    pulses++;
}

void hwisac_delay_us(uint32_t microseconds) { waited_us += (long)microseconds; }
void hwisac_route(uint8_t chain) { (void)chain; }
const char *hwisac_serial_number(void) { return "EMU-0"; }

static void obey(void) {
    char line[32];
    if (!fgets(line, sizeof line, stdin)) exit(0);
    if (line[0] == 'r') hwisac_start();
    if (line[0] == 'x') transfers_to_reset = atol(line + 1);
    if (line[0] == 's') stuck = atol(line + 1);
    for (size_t at = 0; at < driven_length; at++) printf("%02x", driven[at]);
    printf(" %ld %ld\n", pulses, waited_us);
    fflush(stdout);
}

int main(int count, char **arguments) {
    if (count != 2) return 2;
    uart = atoi(arguments[1]);
    (void)setjmp(reset);
    hwisac_start();
    for (;;) {
        struct pollfd ready[] = {{uart, POLLIN, 0}, {STDIN_FILENO, POLLIN, 0}};
        uint8_t bytes[256];
        poll(ready, 2, -1);
        ssize_t length = ready[0].revents ? read(uart, bytes, sizeof bytes) : 0;
        for (ssize_t at = 0; at < length; at++) hwisac_receive(bytes[at]);
        if (length <= 0 && ready[1].revents) obey();
    }
}

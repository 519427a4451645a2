/* Frames, commands and the latch. There is no heap, and no call into the C library. */
#include "hwisac.h"

#include "hwisac_board.h"

/* A port may set any of these with -D, or in a header given to -include. */
#ifndef HWISAC_SLOTS /* each takes HWISAC_IMAGE_BYTES of RAM */
#define HWISAC_SLOTS 4
#endif
#ifndef HWISAC_CAN_ROUTE
#define HWISAC_CAN_ROUTE 1
#endif
#ifndef HWISAC_EMULATED /* 1 on a test rig that drives no array */
#define HWISAC_EMULATED 0
#endif
#ifndef HWISAC_RETAINED /* places a variable in RAM that start-up code leaves alone */
#define HWISAC_RETAINED
#endif
#ifndef HWISAC_ROM /* places a table in flash, and reads a byte of it */
#define HWISAC_ROM
#define HWISAC_ROM_BYTE(address) (*(address))
#endif

#if defined(HWISAC_SPI_MODE) && !defined(HWISAC_PORT_SETS_SPI_MODE)
#error "The profile is not in SPI mode 0. Set your bus to HWISAC_SPI_MODE, and define HWISAC_PORT_SETS_SPI_MODE."
#endif

#define IMAGE_BYTES ((uint32_t)HWISAC_IMAGE_BYTES)
#define MAGIC 0x68776973UL
#define STARTUP_OFFSET 0xFFFFFFUL

enum { VERSION = 1, BUFFER_BYTES = 64, MAX_REPLY_BYTES = 240, NO_CHAIN = 0xFF };
enum { IDENTIFY = 1, STATUS, WRITE, READ, CHECKSUMS, LATCH, SELECT, STORE, RECALL };
enum { START = 16, VERIFY };
enum { REPLY = 0x80, REFUSED = 0xFF };
enum { SHADOW_BANK, LIVE_BANK, FIRST_SLOT_BANK };

typedef enum {
    DONE,
    UNKNOWN_COMMAND,
    BAD_LENGTH,
    OUT_OF_RANGE,
    DIGEST_DIFFERS,
    EMPTY_SLOT,
    BAD_RECORD,
    PART_DIFFERS
} Outcome;

/* The narrowest type that spans the image: wide counters are slow on 8-bit parts. */
#if HWISAC_IMAGE_BYTES < 0x8000
typedef uint_fast16_t Index;
#else
typedef uint32_t Index;
#endif

typedef struct {
    uint32_t digest;
    uint32_t toggles;
    uint8_t number; /* of the latch that made it live; in a slot, 1 once it is filled */
    uint8_t image[HWISAC_IMAGE_BYTES];
} Bank;

/* The live and shadow banks change roles by one write to `live`, so a reset cannot split them. */
static struct {
    uint32_t magic;
    volatile uint8_t live;
    volatile uint8_t latching;
    uint8_t chain;
    Bank banks[2 + HWISAC_SLOTS];
} kept HWISAC_RETAINED;

#define LIVE (&kept.banks[kept.live])
#define SHADOW (&kept.banks[!kept.live])
#define SLOT(slot) (&kept.banks[2 + (slot)])

static const uint8_t all_open[HWISAC_IMAGE_BYTES] HWISAC_ROM = HWISAC_ALL_OPEN;
static const uint8_t switch_mask[HWISAC_IMAGE_BYTES] HWISAC_ROM = HWISAC_SWITCH_MASK;

static uint8_t request[BUFFER_BYTES], received;
static uint8_t reply[2 + MAX_REPLY_BYTES + 2], replied;
static struct {
    uint32_t offset;
    uint8_t wrote, read;
} mismatch;

/* --- Checks and fields --- */

static uint16_t checksum(const uint8_t *data, uint8_t length) {
    uint16_t crc = 0xFFFF;
    while (length--) {
        crc ^= (uint16_t)((uint16_t)*data++ << 8);
        for (uint8_t bit = 0; bit < 8; bit++)
            crc = (uint16_t)(crc << 1 ^ (crc & 0x8000 ? 0x1021 : 0));
    }
    return (uint16_t)~crc;
}

static uint32_t digest_of_byte(uint32_t crc) {
    for (uint8_t bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320UL : 0);
    return crc;
}

/* CRC-32 is linear, so two tables of 16 stand in for the usual one of 256. */
static uint32_t digest(const Bank *bank) {
    static uint32_t low[16], high[16];
    if (!high[15])
        for (uint8_t i = 0; i < 16; i++) {
            low[i] = digest_of_byte(i);
            high[i] = digest_of_byte((uint8_t)(i << 4));
        }
    uint32_t crc = 0xFFFFFFFFUL;
    for (Index at = 0; at < HWISAC_IMAGE_BYTES; at++) {
        uint8_t byte = (uint8_t)(crc ^ bank->image[at]), top = byte >> 4;
        crc = crc >> 8 ^ low[byte & 15] ^ high[top];
    }
    return ~crc;
}

static void copy(Bank *to, const Bank *from) {
    for (Index at = 0; at < HWISAC_IMAGE_BYTES; at++) to->image[at] = from->image[at];
}

static uint32_t get(const uint8_t *field, uint8_t width) {
    uint32_t value = 0;
    while (width--) value = value << 8 | *field++;
    return value;
}

static void put(uint32_t value, uint8_t width) {
    while (width--) reply[replied++] = (uint8_t)(value >> 8 * width);
}

static void put_text(const char *text) {
    while (*text && replied < 2 + MAX_REPLY_BYTES) put((uint8_t)*text++, 1);
}

/* --- Driving the array --- */

/* What a pass over the image does. */
enum { SEND = 1, CHECK = 2 };

static Outcome compare(uint32_t offset, uint8_t wrote, uint8_t read) {
    if (wrote == read) return DONE;
    mismatch.offset = offset;
    mismatch.wrote = wrote;
    mismatch.read = read;
    return PART_DIFFERS;
}

#if HWISAC_BUS_WORDS

/* A record is a select, a read-back flag with a 15-bit length, and that many bits. */
static uint16_t record_bits(const uint8_t *record) { return get(record + 1, 2) & 0x7FFF; }
static bool is_read_back(const uint8_t *record) { return record[1] >> 7; }
static Index record_bytes(const uint8_t *record) { return 3 + (record_bits(record) + 7u) / 8; }

static bool is_whole(const uint8_t *image) {
    for (Index at = 0; at < HWISAC_IMAGE_BYTES; at += record_bytes(image + at)) {
        if (at + 3 > HWISAC_IMAGE_BYTES) return false;
        uint16_t bits = record_bits(image + at);
        if (!bits || at + record_bytes(image + at) > HWISAC_IMAGE_BYTES) return false;
        if (is_read_back(image + at) && (bits < 16 || bits % 8)) return false;
    }
    return true;
}

#ifdef HWISAC_RULES
/* The start-up records and then the extra ones, each after an offset; then a bit for each select. */
enum { MAX_RULE_BYTES = 3 + 3 + 128 };
#define RULES_END ((uint32_t)HWISAC_STARTUP_BYTES + HWISAC_EXTRAS_BYTES)
static const uint8_t rules[] HWISAC_ROM = HWISAC_RULES;

static bool is_pulsed(uint8_t select) {
    return HWISAC_ROM_BYTE(rules + RULES_END + select / 8) >> select % 8 & 1;
}
#else
#define is_pulsed(select) false
#endif

/* As a read, the word has its first bit set and its last byte clear. Returns the last byte in. */
static uint8_t send_record(const uint8_t *record, bool as_read) {
    const uint8_t *data = record + 3;
    uint8_t heard = 0, flag = as_read ? 0x80 : 0;
    bool pulsed = is_pulsed(record[0]);
    if (!pulsed) hwisac_spi_select(record[0], true);
    for (uint16_t left = record_bits(record); left; data++, flag = 0) {
        uint8_t bits = left < 8 ? (uint8_t)left : 8;
        left = (uint16_t)(left - bits);
        heard = hwisac_spi_transfer(as_read && !left ? 0 : *data | flag, bits);
    }
    if (pulsed) hwisac_spi_select(record[0], true);
    hwisac_spi_select(record[0], false);
    return heard;
}

#ifdef HWISAC_RULES
/* Carries out the rules from `*next` on that are for this offset. A flagged one is only read,
 * or in the start-up is a wait. */
static Outcome follow_rules(uint32_t *next, uint32_t offset, uint8_t pass) {
    static uint8_t rule[MAX_RULE_BYTES]; /* not on the stack, so that the linker counts it */
    const uint8_t *record = rule + 3;
    while (*next != RULES_END) {
        for (uint8_t i = 0; i < 6; i++) rule[i] = HWISAC_ROM_BYTE(rules + *next + i);
        if (get(rule, 3) != offset) break;
        uint8_t length = (uint8_t)(3 + record_bytes(record));
        for (uint8_t i = 6; i < length; i++) rule[i] = HWISAC_ROM_BYTE(rules + *next + i);
        *next += length;
        if (!is_read_back(record)) send_record(record, false);
        else if (offset == STARTUP_OFFSET) hwisac_delay_us(get(record + 3, 4));
        else if (pass & CHECK &&
                 compare(STARTUP_OFFSET, rule[length - 1], send_record(record, true)))
            return PART_DIFFERS;
    }
    return DONE;
}

static void start_parts(void) {
    uint32_t next = 0;
    follow_rules(&next, STARTUP_OFFSET, SEND);
}
#endif

static Outcome shift_out(const uint8_t *image, uint8_t pass) {
    if (!is_whole(image)) return BAD_RECORD;
#ifdef HWISAC_RULES
    uint32_t next_rule = HWISAC_STARTUP_BYTES;
#endif
    for (Index at = 0; at < HWISAC_IMAGE_BYTES;) {
        const uint8_t *record = image + at;
#ifdef HWISAC_RULES
        if (follow_rules(&next_rule, (uint32_t)at, pass)) return PART_DIFFERS;
#endif
        at += record_bytes(record);
        if (pass & SEND) send_record(record, false);
        if (pass & CHECK && is_read_back(record) &&
            compare((uint32_t)at - 1, image[at - 1], send_record(record, true)))
            return PART_DIFFERS;
    }
    return DONE;
}

#else

/* One shift register holds the image. Sending it again pushes the first copy out, to compare. */
static Outcome shift_out(const uint8_t *image, uint8_t pass) {
    Outcome outcome = DONE;
    bool check = HWISAC_READ_BACK && pass & CHECK;
    if (!check && !(pass & SEND)) return DONE;
    hwisac_spi_select(0, true);
    if (pass & SEND)
        for (Index at = 0; at < HWISAC_IMAGE_BYTES; at++) hwisac_spi_transfer(image[at], 8);
    /* It goes on past a difference, so that the register is never left part of the way round. */
    for (Index at = 0; check && at < HWISAC_IMAGE_BYTES; at++) {
        uint8_t read = hwisac_spi_transfer(image[at], 8);
        if (read != image[at] && !outcome) outcome = compare((uint32_t)at, image[at], read);
    }
    hwisac_spi_select(0, false);
    return outcome;
}

#endif

static void restore_live(void) {
    shift_out(LIVE->image, SEND);
    hwisac_latch_pin();
}

static uint32_t count_toggles(const Bank *from, const Bank *to) {
    uint32_t toggles = 0;
    for (Index at = 0; at < HWISAC_IMAGE_BYTES; at++) {
        uint8_t moved = (from->image[at] ^ to->image[at]) & HWISAC_ROM_BYTE(switch_mask + at);
        for (; moved; moved &= (uint8_t)(moved - 1)) toggles++;
    }
    return toggles;
}

static Outcome make_live(uint8_t number, uint32_t wait_us, uint32_t image_digest) {
    SHADOW->digest = image_digest;
    SHADOW->number = number;
    SHADOW->toggles = count_toggles(LIVE, SHADOW);
    kept.latching = true;
    Outcome outcome = shift_out(SHADOW->image, SEND | CHECK);
    if (outcome == DONE) {
        hwisac_latch_pin();
        kept.live = !kept.live;
    } else if (HWISAC_BUS_WORDS && outcome == PART_DIFFERS) {
        restore_live();
    }
    kept.latching = false;
    if (outcome == DONE) {
        copy(SHADOW, LIVE);
        hwisac_delay_us(wait_us);
    }
    return outcome;
}

/* --- Commands: each takes its request's fields and puts its reply's --- */

static Outcome identify(void) {
    put(VERSION, 1);
    put(HWISAC_BUS_WORDS | HWISAC_READ_BACK << 1 | HWISAC_CAN_ROUTE << 2 | HWISAC_EMULATED << 3, 1);
    put(HWISAC_ANTENNAS, 2);
    put(HWISAC_CHAINS, 1);
    put(IMAGE_BYTES, 3);
    put(HWISAC_SLOTS, 1);
    put((uint32_t)(HWISAC_SETTLE_PS >> 32), 2);
    put((uint32_t)HWISAC_SETTLE_PS, 4);
    put_text(HWISAC_NAME "\n");
    put_text(hwisac_serial_number());
    return DONE;
}

static Outcome put_state(uint32_t shadow_digest) {
    put(LIVE->digest, 4);
    put(shadow_digest, 4);
    put(LIVE->number, 1);
    put(LIVE->toggles, 3);
    put(kept.chain, 1);
    return DONE;
}

static Outcome require_filled(uint8_t slot) {
    return slot + 1 > HWISAC_SLOTS ? OUT_OF_RANGE : SLOT(slot)->number ? DONE : EMPTY_SLOT;
}

static Outcome read_bank(uint8_t bank, uint32_t offset, uint8_t length) {
    if (!length || length > MAX_REPLY_BYTES || offset + length > IMAGE_BYTES) return OUT_OF_RANGE;
    const Bank *source = bank == SHADOW_BANK ? SHADOW : LIVE;
    if (bank >= FIRST_SLOT_BANK) {
        uint8_t slot = (uint8_t)(bank - FIRST_SLOT_BANK);
        if (require_filled(slot)) return require_filled(slot);
        source = SLOT(slot);
    }
    while (length--) put(source->image[offset++], 1);
    return DONE;
}

static Outcome write_shadow(uint32_t offset, const uint8_t *data, uint8_t length) {
    if (offset + length > IMAGE_BYTES) return OUT_OF_RANGE;
    for (uint8_t i = 0; i < length; i++) SHADOW->image[offset + i] = data[i];
    return read_bank(SHADOW_BANK, offset, length);
}

static Outcome block_checksums(uint32_t offset, uint8_t size, uint8_t blocks) {
    if (!size || !blocks || blocks > MAX_REPLY_BYTES / 2) return OUT_OF_RANGE;
    if (offset + (uint32_t)(blocks - 1) * size >= IMAGE_BYTES) return OUT_OF_RANGE;
    for (; blocks--; offset += size) {
        uint32_t left = IMAGE_BYTES - offset;
        put(checksum(SHADOW->image + offset, left < size ? (uint8_t)left : size), 2);
    }
    return DONE;
}

static Outcome latch(uint8_t command, const uint8_t *fields) {
    uint8_t number = fields[0];
    if (!number) return OUT_OF_RANGE;
    if (number == LIVE->number) return put_state(digest(SHADOW)); /* a repeat */
    if (command == RECALL) {
        if (require_filled(fields[4])) return require_filled(fields[4]);
        copy(SHADOW, SLOT(fields[4]));
    }
    uint32_t expected = command == RECALL ? SLOT(fields[4])->digest : get(fields + 4, 4);
    if (digest(SHADOW) != expected) return DIGEST_DIFFERS;
    Outcome outcome = make_live(number, get(fields + 1, 3), expected);
    return outcome ? outcome : put_state(expected);
}

static Outcome select_chain(uint8_t chain) {
    if (!HWISAC_CAN_ROUTE) return UNKNOWN_COMMAND;
    if (chain >= HWISAC_CHAINS) return OUT_OF_RANGE;
    hwisac_route(kept.chain = chain);
    put(chain, 1);
    return DONE;
}

static Outcome store(uint8_t slot, uint32_t expected) {
    if (require_filled(slot) == OUT_OF_RANGE) return OUT_OF_RANGE;
    if (digest(SHADOW) != expected) return DIGEST_DIFFERS;
    copy(SLOT(slot), SHADOW);
    SLOT(slot)->digest = expected;
    SLOT(slot)->number = 1;
    put(slot, 1);
    return DONE;
}

#ifdef HWISAC_RULES
static Outcome start(void) {
    start_parts();
    put(HWISAC_RULES_DIGEST, 4);
    return DONE;
}
#endif

/* Reading a shift register fills it, so one that differed is latched too: or it would pass next. */
static Outcome verify(void) {
    Outcome outcome = LIVE->number ? shift_out(LIVE->image, CHECK) : DONE;
    if (outcome && !HWISAC_BUS_WORDS) restore_live();
    return outcome;
}

static Outcome carry_out(uint8_t command, const uint8_t *fields, uint8_t length) {
    static const uint8_t field_bytes[] = {
        [IDENTIFY] = 0, [STATUS] = 0, [WRITE] = 3, [READ] = 5,   [CHECKSUMS] = 5,
        [LATCH] = 8,    [SELECT] = 1, [STORE] = 5, [RECALL] = 5,
    };
#ifdef HWISAC_RULES
    if (command == START) return length ? BAD_LENGTH : start();
#endif
    if (command == VERIFY) return length ? BAD_LENGTH : verify();
    if (command < IDENTIFY || command > RECALL) return UNKNOWN_COMMAND;
    if (command == WRITE ? length <= field_bytes[WRITE] : length != field_bytes[command])
        return BAD_LENGTH;
    switch (command) {
    case IDENTIFY: return identify();
    case STATUS: return put_state(digest(SHADOW));
    case WRITE: return write_shadow(get(fields, 3), fields + 3, (uint8_t)(length - 3));
    case READ: return read_bank(fields[0], get(fields + 1, 3), fields[4]);
    case CHECKSUMS: return block_checksums(get(fields, 3), fields[3], fields[4]);
    case SELECT: return select_chain(fields[0]);
    case STORE: return store(fields[0], get(fields + 1, 4));
    default: return latch(command, fields);
    }
}

/* --- Frames --- */

static void send_reply(void) {
    put(checksum(reply, replied), 2);
    for (uint8_t start = 0, end = 0; start <= replied; start = ++end) {
        while (end < replied && reply[end]) end++;
        hwisac_uart_write((uint8_t)(end - start + 1));
        while (start < end) hwisac_uart_write(reply[start++]);
    }
    hwisac_uart_write(0);
}

/* Unstuffs in place, which leaves the body at request[1]. A damaged frame gets no reply. */
static void answer(uint8_t length) {
    uint16_t at = 0;
    while (at < length) {
        uint8_t run = request[at];
        request[at] = 0;
        at = (uint16_t)(at + run);
    }
    if (at != length || length < 5) return;
    if (checksum(request + 1, (uint8_t)(length - 3)) != get(request + length - 2, 2)) return;
    uint8_t command = request[2];
    if (command >= REPLY) return;

    mismatch.offset = mismatch.wrote = mismatch.read = 0;
    replied = 2;
    Outcome outcome = carry_out(command, request + 3, (uint8_t)(length - 5));
    reply[0] = request[1];
    reply[1] = (uint8_t)(outcome ? REFUSED : command | REPLY);
    if (outcome) {
        put(outcome, 1);
        put(mismatch.offset, 3);
        put(mismatch.wrote, 1);
        put(mismatch.read, 1);
    }
    send_reply();
}

void hwisac_receive(uint8_t byte) {
    if (byte) {
        if (received < BUFFER_BYTES) request[received++] = byte;
        return;
    }
    if (received < BUFFER_BYTES) answer(received);
    received = 0;
}

void hwisac_start(void) {
    bool warm = kept.magic == MAGIC && kept.live < 2 && digest(LIVE) == LIVE->digest;
    if (!warm) {
        kept.live = 0;
        kept.chain = NO_CHAIN;
        for (Index at = 0; at < HWISAC_IMAGE_BYTES; at++)
            LIVE->image[at] = HWISAC_ROM_BYTE(all_open + at);
        LIVE->digest = digest(LIVE);
        LIVE->toggles = LIVE->number = 0;
    }
    for (Bank *slot = SLOT(0); slot != SLOT(HWISAC_SLOTS); slot++)
        if (!warm || digest(slot) != slot->digest) slot->number = 0;
    /* After power-up, or a reset in the middle of a latch, the parts may hold anything. */
#ifdef HWISAC_RULES
    if (!warm) start_parts();
#endif
    if (!warm || kept.latching) restore_live();
    kept.latching = false;
    kept.magic = MAGIC;
    if (HWISAC_CAN_ROUTE && kept.chain < HWISAC_CHAINS) hwisac_route(kept.chain);
    copy(SHADOW, LIVE);
    received = 0;
    hwisac_uart_write(0); /* ends a boot loader's noise, so that the first reply is whole */
}

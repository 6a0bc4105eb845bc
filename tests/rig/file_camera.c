/* A GenTL producer whose one camera plays frames from a file.
 *
 * FILE_CAMERA names a folder that holds:
 *   settings      "name value" rows; see `struct settings`
 *   frames        the payloads, played in a loop; `dark` takes its place behind the shutter
 *   shown         optional: one payload, which takes the place of all while the file exists
 *   timetable     optional: each frame's trigger time, as int64 nanoseconds from the start
 *   unplugged, hang, crash, paused, lamp_out
 *                 faults, which last while the file exists
 * It writes `started`, the monotonic time of its start in nanoseconds, and keeps `shutter_closed`.
 */
#include <signal.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

enum { OK = 0, NOT_IMPLEMENTED = -1003, IO = -1010, TIMEOUT = -1011, TOO_SMALL = -1016 };
enum { TEXT = 1, INT32 = 5, UINT32 = 6, UINT64 = 8, POINTER = 10, BOOL8 = 11, SIZE = 12 };
enum { WIDTH, HEIGHT, FORMAT, PAYLOAD, START, STOP, EXPOSURE, CLOSE, OPEN, MODE, GAIN, CORRECTION,
       ABERRATION, REGISTERS };
enum { MAX_BUFFERS = 4096, ENCODER_CHUNK = 0xE1 };

#ifndef FAILS /* 1 to load, 2 to list its interfaces, 3 by crashing there */
#define FAILS 0
#endif
#define INFO int32_t *type, void *out, size_t *size
#define GIVE(kind, c_type, value) give(kind, &(c_type){value}, sizeof(c_type), type, out, size)
#define GIVE_TEXT(text) give(TEXT, text, strlen(text) + 1, type, out, size)

static struct settings {
    int64_t width, height, format, payload, padding;
    int64_t rate, count;                     /* frames a second, and in all */
    int64_t first_id, wrap_id;               /* after wrap_id comes 1, as in GigE Vision */
    int64_t incomplete_every, change_at;     /* from frame change_at on, frames are narrower */
    int64_t timestamps;                      /* 0 for none, or nanoseconds a tick */
    int64_t encoder_first, encoder_steps;    /* a counter as chunk data, if the steps are not 0 */
    int64_t no_layout, single_frame;         /* buffers tell no size or format; as it was left */
} set;
static const char *const setting_names[] = {
    "width", "height", "format", "payload", "padding", "rate", "count", "first_id", "wrap_id",
    "incomplete_every", "change_at", "timestamps", "encoder_first", "encoder_steps", "no_layout",
    "single_frame",
};

static struct buffer {
    char *base;
    size_t size;
    void *owner;
    int64_t frame;
} buffers[MAX_BUFFERS], *queue[MAX_BUFFERS];
static size_t announced, queue_head, queue_tail;
static uint32_t registers[REGISTERS];
static char *frames, *darkness;
static int64_t dark_frames;
static int64_t *timetable;
static int64_t stored_frames, next_frame, started_ns, streaming;
static char handle;

static const char *in_folder(const char *name) {
    static char path[4096];
    snprintf(path, sizeof path, "%s/%s", getenv("FILE_CAMERA"), name);
    return path;
}

static int exists(const char *name) { return access(in_folder(name), F_OK) == 0; }

static void write_number(const char *name, int64_t value) {
    FILE *file = fopen(in_folder(name), "w");
    fprintf(file, "%lld", (long long)value);
    fclose(file);
}

static void *read_whole(const char *name, int64_t *size) {
    FILE *file = fopen(in_folder(name), "rb");
    if (!file) return NULL;
    fseek(file, 0, SEEK_END);
    void *data = malloc(*size = ftell(file));
    rewind(file);
    *size = fread(data, 1, *size, file);
    fclose(file);
    return data;
}

static int64_t now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1000000000LL + now.tv_nsec;
}

static void sleep_ns(int64_t ns) {
    if (ns > 0) nanosleep(&(struct timespec){ns / 1000000000, ns % 1000000000}, NULL);
}

static int64_t due_ns(int64_t frame) {
    return started_ns + (timetable ? timetable[frame] : (frame + 1) * 1000000000 / set.rate);
}

static int give(int32_t kind, const void *value, size_t length, INFO) {
    if (type) *type = kind;
    if (out && *size < length) return TOO_SMALL;
    if (out) memcpy(out, value, length);
    *size = length;
    return OK;
}

static int give_name(char *out, size_t *size) { return give(TEXT, "file", 5, NULL, out, size); }
static int give_handle(void **out) { return *out = &handle, OK; }
static int give_count(uint32_t *out, uint32_t count) { return *out = count, OK; }
static int unchanged(uint8_t *changed) { return changed ? *changed = 0 : 0, OK; }

int GCInitLib(void) {
    FILE *file = fopen(in_folder("settings"), "r");
    char name[64];
    long long value;
    while (file && fscanf(file, "%63s %lld", name, &value) == 2)
        for (size_t i = 0; i < sizeof setting_names / sizeof *setting_names; i++)
            if (!strcmp(name, setting_names[i])) ((int64_t *)&set)[i] = value;
    if (file) fclose(file);
    registers[WIDTH] = set.width, registers[HEIGHT] = set.height, registers[FORMAT] = set.format;
    registers[PAYLOAD] = set.payload + sizeof(uint32_t), registers[EXPOSURE] = 1000;
    registers[MODE] = set.single_frame, registers[CLOSE] = registers[OPEN] = 200;
    return FAILS == 1 ? IO : OK;
}

int GCCloseLib(void) { return OK; }
int GCGetInfo(int32_t what, INFO) { return what < 8 ? GIVE_TEXT("Custom") : NOT_IMPLEMENTED; }
int GCGetLastError(int32_t *code, char *out, size_t *size) {
    return *code = IO, give(TEXT, "no link", 8, NULL, out, size);
}
int GCGetPortInfo(void *port, int32_t what, INFO) {
    return what == 12 ? GIVE_TEXT("Device") : NOT_IMPLEMENTED;
}
int GCGetNumPortURLs(void *port, uint32_t *count) { return give_count(count, 1); }
int GCGetPortURLInfo(void *port, uint32_t index, int32_t what, INFO) {
    char url[4200];
    snprintf(url, sizeof url, "file://%s", in_folder("file_camera.xml"));
    return what == 0 ? GIVE_TEXT(url) : NOT_IMPLEMENTED;
}

int GCReadPort(void *port, uint64_t address, void *out, size_t *size) {
    if (exists("unplugged")) return IO;
    memcpy(out, (char *)registers + address, *size);
    return OK;
}

int GCWritePort(void *port, uint64_t address, const void *value, size_t *size) {
    if (exists("unplugged")) return IO;
    int moves = memcmp((char *)registers + address, value, *size); /* a shutter needs a change */
    memcpy((char *)registers + address, value, *size);
    int64_t bytes = 0;
    switch (address / sizeof *registers) {
    case START:
        timetable = read_whole("timetable", &bytes);
        darkness = read_whole("dark", &bytes), dark_frames = bytes / set.payload;
        frames = read_whole("frames", &bytes);
        stored_frames = bytes / set.payload, next_frame = 0, streaming = 1;
        write_number("started", started_ns = now_ns());
        break;
    case STOP: streaming = 0; break;
    case CLOSE: if (moves) write_number("shutter_closed", 1); break;
    case OPEN: if (moves) unlink(in_folder("shutter_closed"));
    }
    return OK;
}

int GCRegisterEvent(void *source, int32_t kind, void **event) {
    return kind == 1 ? give_handle(event) : NOT_IMPLEMENTED;
}
int GCUnregisterEvent(void *source, int32_t kind) { return OK; }

int TLOpen(void **system) { return give_handle(system); }
int TLClose(void *system) { return OK; }
int TLUpdateInterfaceList(void *system, uint8_t *changed, uint64_t ms) {
    if (FAILS == 3) raise(SIGKILL);
    return FAILS == 2 ? IO : unchanged(changed);
}
int TLGetNumInterfaces(void *system, uint32_t *count) { return give_count(count, 1); }
int TLGetInterfaceID(void *system, uint32_t i, char *out, size_t *size) { return give_name(out, size); }
int TLOpenInterface(void *system, const char *id, void **interface) { return give_handle(interface); }

static int device_info(int32_t what, INFO) {
    static const char *const texts[] = {
        "file", "pushbroom-sorter", "File camera", "Custom", "File camera", "", "", "F001", "1",
    };
    if (what == 5) return GIVE(INT32, int32_t, 1);
    return what < 9 ? GIVE_TEXT(texts[what]) : NOT_IMPLEMENTED;
}

int IFClose(void *interface) { return OK; }
int IFGetInfo(void *interface, int32_t what, INFO) { return GIVE_TEXT("Custom"); }
int IFUpdateDeviceList(void *interface, uint8_t *changed, uint64_t ms) { return unchanged(changed); }
int IFGetNumDevices(void *interface, uint32_t *n) { return give_count(n, !exists("unplugged")); }
int IFGetDeviceID(void *interface, uint32_t i, char *out, size_t *size) { return give_name(out, size); }
int IFGetDeviceInfo(void *interface, const char *id, int32_t what, INFO) {
    return device_info(what, type, out, size);
}
int IFOpenDevice(void *interface, const char *id, int32_t flags, void **device) {
    return give_handle(device);
}

int DevClose(void *device) { return OK; }
int DevGetInfo(void *device, int32_t what, INFO) { return device_info(what, type, out, size); }
int DevGetPort(void *device, void **port) { return give_handle(port); }
int DevGetNumDataStreams(void *device, uint32_t *count) { return give_count(count, 1); }
int DevGetDataStreamID(void *device, uint32_t i, char *out, size_t *size) { return give_name(out, size); }
int DevOpenDataStream(void *device, const char *id, void **stream) { return give_handle(stream); }

int DSClose(void *stream) { return OK; }
int DSStartAcquisition(void *stream, int32_t flags, uint64_t count) { return OK; }
int DSStopAcquisition(void *stream, int32_t flags) { return OK; }
int DSFlushQueue(void *stream, int32_t how) { return queue_head = queue_tail, OK; }
int DSQueueBuffer(void *stream, struct buffer *b) { return queue[queue_tail++ % MAX_BUFFERS] = b, OK; }

int DSGetInfo(void *stream, int32_t what, INFO) {
    switch (what) {
    case 0: case 10: return GIVE_TEXT("Custom");
    case 9: return GIVE(BOOL8, uint8_t, 0);
    case 12: return GIVE(SIZE, size_t, 1);
    }
    return NOT_IMPLEMENTED;
}

int DSAnnounceBuffer(void *stream, void *base, size_t size, void *owner, struct buffer **out) {
    *(*out = &buffers[announced++ % MAX_BUFFERS]) = (struct buffer){base, size, owner, 0};
    return OK;
}

int DSRevokeBuffer(void *stream, struct buffer *buffer, void **base, void **owner) {
    if (base) *base = buffer->base;
    if (owner) *owner = buffer->owner;
    return OK;
}

static int is_incomplete(int64_t frame) {
    return set.incomplete_every && (frame + 1) % set.incomplete_every == 0;
}

int DSGetBufferInfo(void *stream, struct buffer *buffer, int32_t what, INFO) {
    int64_t frame = buffer->frame, id = set.first_id + frame;
    int64_t ticks = set.timestamps ? (due_ns(frame) - started_ns + 12345678) / set.timestamps : 0;
    if (set.no_layout && (what == 10 || what == 11 || what == 20)) return NOT_IMPLEMENTED;
    int narrower = set.change_at && frame >= set.change_at;
    if (narrower) registers[WIDTH] = set.width - 1;
    switch (what) {
    case 0: return GIVE(POINTER, void *, buffer->base);
    case 1: return GIVE(SIZE, size_t, buffer->size);
    case 9: return GIVE(SIZE, size_t, buffer->size - narrower * set.height);
    case 3: return GIVE(UINT64, uint64_t, ticks);
    case 7: return GIVE(BOOL8, uint8_t, is_incomplete(frame));
    case 8: return GIVE_TEXT("Custom");
    case 10: return GIVE(SIZE, size_t, set.width - narrower);
    case 11: return GIVE(SIZE, size_t, set.height);
    case 14: return GIVE(SIZE, size_t, set.padding);
    case 16: return GIVE(UINT64, uint64_t, set.wrap_id ? (id - 1) % set.wrap_id + 1 : id);
    case 19: return GIVE(SIZE, size_t, 1);
    case 20: return GIVE(UINT64, uint64_t, registers[FORMAT]);
    case 28: return set.timestamps == 1 ? GIVE(UINT64, uint64_t, ticks) : NOT_IMPLEMENTED;
    case 30: return GIVE(BOOL8, uint8_t, set.encoder_steps != 0);
    }
    return NOT_IMPLEMENTED;
}

struct chunk { uint64_t id; ptrdiff_t offset; size_t length; };

int DSGetBufferChunkData(void *stream, struct buffer *buffer, struct chunk *out, size_t *count) {
    if (out) *out = (struct chunk){ENCODER_CHUNK, set.payload, sizeof(uint32_t)};
    return *count = 1, OK;
}

int EventFlush(void *event) { return OK; }
int EventKill(void *event) { return OK; }
int EventGetInfo(void *event, int32_t what, INFO) {
    return what == 3 ? GIVE(SIZE, size_t, 2 * sizeof(void *)) : NOT_IMPLEMENTED;
}

/* Looking for the files takes longer than a real producer does for a frame, so it is spaced out. */
static struct { int64_t until_ns; int paused, unplugged, lamp_out, closed; char *shown; } state;

static void look_for_faults(void) {
    if (now_ns() < state.until_ns) return;
    while (exists("hang")) sleep_ns(1000000);
    if (exists("crash") && !unlink(in_folder("crash"))) raise(SIGKILL);
    state.paused = exists("paused"), state.unplugged = exists("unplugged");
    state.lamp_out = exists("lamp_out"), state.closed = exists("shutter_closed");
    int64_t bytes;
    free(state.shown);
    state.shown = read_whole("shown", &bytes), state.until_ns = now_ns() + 1000000;
}

int EventGetData(void *event, void **out, size_t *size, uint64_t timeout_ms) {
    look_for_faults();
    int64_t limit_ns = timeout_ms * 1000000, free_buffers = queue_tail - queue_head;
    if (state.paused) return sleep_ns(limit_ns), started_ns += limit_ns, TIMEOUT;
    if (!streaming || !free_buffers || next_frame >= set.count || state.unplugged ||
        due_ns(next_frame) > now_ns() + limit_ns)
        return sleep_ns(limit_ns), TIMEOUT;
    /* An overrun: more frames have fallen due than there are buffers to hold them. */
    while (next_frame + free_buffers < set.count && due_ns(next_frame + free_buffers) <= now_ns())
        next_frame++;
    sleep_ns(due_ns(next_frame) - now_ns());

    struct buffer *buffer = queue[queue_head++ % MAX_BUFFERS];
    buffer->frame = next_frame++;
    size_t length = is_incomplete(buffer->frame) ? set.payload / 2 : set.payload;
    char *frame = state.shown ? state.shown : frames + buffer->frame % stored_frames * set.payload;
    if (state.lamp_out) frame = darkness;
    if (state.closed) frame = darkness + buffer->frame % dark_frames * set.payload;
    memcpy(buffer->base, frame, length);
    uint32_t counter = set.encoder_first + buffer->frame * set.encoder_steps;
    memcpy(buffer->base + set.payload, &counter, sizeof counter);
    out[0] = buffer, out[1] = buffer->owner, *size = 2 * sizeof(void *);
    return OK;
}

#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#ifdef __GNUC__
#define DSTAR_SELDOM_TRUE(test) __builtin_expect(!!(test), 0)
#else
#define DSTAR_SELDOM_TRUE(test) (test)
#endif

#ifndef DSTAR_ALLOCATE
#define DSTAR_ALLOCATE malloc
#endif

enum { DSTAR_DONE, DSTAR_OUT_OF_RANGE, DSTAR_NO_MEMORY, DSTAR_CALL_FAILED };

/* A stack in chunks, so that what is on it never moves. Chunks are kept for the next call. */
typedef struct dstar_chunk {
    struct dstar_chunk *previous, *next;
    size_t size, used, below; /* in bytes; `below` counts those of the chunks before it */
} dstar_chunk;

typedef struct {
    char *top, *start, *end;
    dstar_chunk *chunk;
} dstar_stack;

/* All that a call needs beside its arguments. One thread may use it at a time. */
typedef struct {
    dstar_chunk tape, checkpoints;
    int64_t budget, threads; /* the bytes of tape that a loop may fill */
    int (*call)(int64_t number, void **arrays);
    int64_t listed, projects; /* of the entries of a sparse matrix */
    int32_t *places;
    double *entries;
} dstar_work;

static inline dstar_stack dstar_within(dstar_chunk *chunk, size_t used) {
    dstar_stack stack;
    stack.start = (char *)(chunk + 1);
    stack.top = stack.start + used;
    stack.end = stack.start + chunk->size;
    stack.chunk = chunk;
    return stack;
}

static void dstar_free_after(dstar_chunk *chunk) {
    while (chunk->next) {
        dstar_chunk *next = chunk->next;
        chunk->next = next->next;
        free(next);
    }
}

/* Its top is null if there is no memory. */
static dstar_stack dstar_grown(dstar_stack stack, size_t bytes) {
    dstar_chunk *chunk = stack.chunk;
    chunk->used = (size_t)(stack.top - stack.start);
    if (!chunk->next || chunk->next->size < bytes) {
        size_t size = chunk->size < (size_t)1 << 24 ? 2 * chunk->size + 65536 : (size_t)1 << 25;
        size = size < bytes ? bytes : size;
        dstar_free_after(chunk);
        chunk->next = size < SIZE_MAX / 2 ? (dstar_chunk *)DSTAR_ALLOCATE(sizeof *chunk + size) : NULL;
        if (!chunk->next) {
            stack.top = NULL;
            return stack;
        }
        chunk->next->previous = chunk;
        chunk->next->next = NULL;
        chunk->next->size = size;
    }
    chunk->next->below = chunk->below + chunk->used;
    return dstar_within(chunk->next, 0);
}

#define DSTAR_ROOM(stack, bytes) \
    if (DSTAR_SELDOM_TRUE((size_t)(stack.end - stack.top) < (bytes)) \
        && !(stack = dstar_grown(stack, bytes)).top) \
        return DSTAR_NO_MEMORY
#define DSTAR_PUSH(stack, from, bytes) do { \
    DSTAR_ROOM(stack, bytes); \
    memcpy(stack.top, from, bytes); \
    stack.top += bytes; \
} while (0)
#define DSTAR_DROP(stack, bytes) do { \
    while (DSTAR_SELDOM_TRUE(stack.top == stack.start && (bytes) > 0)) \
        stack = dstar_within(stack.chunk->previous, stack.chunk->previous->used); \
    stack.top -= bytes; \
} while (0)
#define DSTAR_POP(stack, to, bytes) do { \
    DSTAR_DROP(stack, bytes); \
    memcpy(to, stack.top, bytes); \
} while (0)
#define DSTAR_USED(stack) (stack.chunk->below + (size_t)(stack.top - stack.start))

/* The 8 bytes on top. */
static inline const char *dstar_last(dstar_stack stack) {
    DSTAR_DROP(stack, 8);
    return stack.top;
}

/* Arrays have entries of 8 bytes, and start on a line of the cache. */
#define DSTAR_BYTES(count) ((size_t)(count) * 8)
#define DSTAR_TAKE(stack, type, array, count) do { \
    DSTAR_ROOM(stack, DSTAR_BYTES(count) + 64); \
    array = (type *)(stack.top + (0 - (uintptr_t)stack.top) % 64); \
    stack.top += DSTAR_BYTES(count) + 64; \
} while (0)
#define DSTAR_GIVE(stack, count) DSTAR_DROP(stack, DSTAR_BYTES(count) + 64)
#define DSTAR_SWAP(type, a, b) do { type held_ = a; a = b; b = held_; } while (0)

static inline int64_t dstar_ramp(int64_t a) { return a > 0 ? a : 0; }

static inline int64_t dstar_quotient(int64_t a, int64_t b) {
    if (b == 0 || b == -1) return b ? (int64_t)(0 - (uint64_t)a) : 0;
    return a / b - (a % b != 0 && (a < 0) != (b < 0));
}

static inline int64_t dstar_whole(double a) { return fabs(a) < 9e18 ? (int64_t)a : INT64_MIN; }

/* An index as NumPy reads it. One out of range is noted, and becomes 0. */
static inline int64_t dstar_index(int64_t index, int64_t length, int *status) {
    if (DSTAR_SELDOM_TRUE((uint64_t)index >= (uint64_t)length)) {
        const int is_inside = index < 0 && index >= -length;
        *status |= is_inside ? DSTAR_DONE : DSTAR_OUT_OF_RANGE;
        index = is_inside ? index + length : 0;
    }
#ifdef __GNUC__
    __asm__("" : "+r"(index)); /* or the compiler works out each address on all three paths */
#endif
    return index;
}

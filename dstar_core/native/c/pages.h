/* Large chunks of tape in huge pages, which spare the processor most of its address look-ups. */
#ifdef __linux__
#include <stdlib.h>
#include <sys/mman.h>
#endif
#ifdef MADV_HUGEPAGE
#define DSTAR_ALLOCATE dstar_in_pages

static void *dstar_in_pages(size_t bytes) {
    const size_t page = (size_t)1 << 21;
    void *memory;
    if (bytes < page / 2) return malloc(bytes);
    bytes = (bytes + page - 1) / page * page;
    if (posix_memalign(&memory, page, bytes)) return NULL;
    madvise(memory, bytes, MADV_HUGEPAGE);
    return memory;
}
#endif

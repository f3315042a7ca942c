#include "core/memory.h"

#include <mimalloc.h>

/* A build with sanitizers has their allocator. */
#pragma weak mi_option_enable

void memory_use_huge_pages(void)
{
    if (mi_option_enable)
        mi_option_enable(mi_option_large_os_pages);
}

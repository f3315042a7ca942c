#include "net/xdp_program.h"

#include <errno.h>
#include <linux/if_link.h>
#include <stdlib.h>
#include <unistd.h>

#include "net/fib.h"
#include "net/xdp_code.h"

bool xdp_program_load(struct xdp_program *program, const struct xdp_steering *steering, unsigned queues)
{
    struct bpf_map_create_opts growing = {.sz = sizeof growing, .map_flags = BPF_F_NO_PREALLOC};
    /* A frame of several buffers is too long for us, and is passed on. Saying so lets drivers keep a large
     * MTU. */
    struct bpf_prog_load_opts options = {
        .sz = sizeof options, .expected_attach_type = BPF_XDP, .prog_flags = BPF_F_XDP_HAS_FRAGS};
    struct assembly code = {0};

    *program = (struct xdp_program){.program = -1, .link = -1, .workers = steering->workers};
    program->treatments = bpf_map_create(BPF_MAP_TYPE_LPM_TRIE, "ringway_treat", sizeof(struct treatment_key),
                                         sizeof(struct xdp_treatment), FIB_MAX_ITEMS, &growing);
    program->detours =
        bpf_map_create(BPF_MAP_TYPE_ARRAY, "ringway_detours", 4, sizeof(struct detour), DETOUR_SLOTS, NULL);
    program->sockets =
        bpf_map_create(BPF_MAP_TYPE_XSKMAP, "ringway_sockets", 4, 4, queues * steering->workers, NULL);
    if (program->treatments < 0 || program->detours < 0 || program->sockets < 0)
        return false;
    xdp_assemble(&code, program, steering);
    program->program = assembly_load(&code, BPF_PROG_TYPE_XDP, "ringway_xdp", &options);
    return program->program >= 0;
}

bool xdp_program_attach(struct xdp_program *program, unsigned ifindex, bool is_generic)
{
    struct bpf_link_create_opts options = {.sz = sizeof options,
                                           .flags = is_generic ? XDP_FLAGS_SKB_MODE : XDP_FLAGS_DRV_MODE};

    program->link = bpf_link_create(program->program, (int)ifindex, BPF_XDP, &options);
    return program->link >= 0;
}

bool xdp_program_add_socket(struct xdp_program *program, unsigned queue, unsigned worker, int fd)
{
    return bpf_map_update_elem(program->sockets, &(uint32_t){queue * program->workers + worker}, &fd,
                               BPF_ANY) == 0;
}

int xdp_compare_entries(const void *left, const void *right)
{
    const struct xdp_entry *a = left, *b = right;

    return a->is_source != b->is_source ? a->is_source - b->is_source
                                        : fib_compare_prefixes(&a->prefix, &b->prefix);
}

static struct treatment_key key_of(const struct xdp_entry *entry)
{
    struct bytes address = address_bytes(&entry->prefix.address);
    struct treatment_key key = {.bits = 32 + prefix_length(entry->prefix),
                                .space = (entry->is_source ? SPACE_SOURCE : 0) |
                                         (address_is_v4(entry->prefix.address) ? SPACE_V4 : 0)};

    memcpy(key.address, address.data, address.length);
    return key;
}

static const struct xdp_entry *find_entry(xdp_entries entries, const struct xdp_entry *like)
{
    return entries.count > 0 ? bsearch(like, entries.items, entries.count, sizeof *like, xdp_compare_entries)
                             : NULL;
}

static void remove_all_but(const struct xdp_program *program, xdp_entries old, xdp_entries kept)
{
    FOR_EACH (entry, old) {
        struct treatment_key key = key_of(entry);
        if (!find_entry(kept, entry))
            bpf_map_delete_elem(program->treatments, &key);
    }
}

/* Exceptions come before the prefixes around them, and go after them, so that nothing is taken by mistake
 * meanwhile. */
bool xdp_program_set(struct xdp_program *program, xdp_entries entries)
{
    bool done = true;

    for (uint32_t i = entries.count; done && i-- > 0;) {
        const struct xdp_entry *entry = &entries.items[i], *old = find_entry(program->entries, entry);
        struct treatment_key key = key_of(entry);
        if (!old || memcmp(&old->treatment, &entry->treatment, sizeof old->treatment) != 0)
            done = bpf_map_update_elem(program->treatments, &key, &entry->treatment, BPF_ANY) == 0;
    }
    int cause = errno;
    if (!done) {
        remove_all_but(program, entries, (xdp_entries){0});
        entries.count = 0;
    }
    remove_all_but(program, program->entries, entries);
    free(program->entries.items);
    program->entries = entries;
    errno = cause;
    return done;
}

void xdp_program_close(struct xdp_program *program)
{
    const int fds[] = {program->link, program->program, program->treatments, program->detours,
                       program->sockets};

    for (size_t i = 0; program->workers > 0 && i < COUNT_OF(fds); i++)
        if (fds[i] >= 0)
            close(fds[i]);
    free(program->entries.items);
    *program = (struct xdp_program){0};
}

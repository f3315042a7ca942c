#include "net/assembler.h"

#include <errno.h>

static void place_label(struct assembly *assembly, int16_t label)
{
    for (unsigned i = 0; i < assembly->length; i++)
        if (BPF_CLASS(assembly->code[i].code) == BPF_JMP && assembly->code[i].off == label)
            assembly->code[i].off = (int16_t)(assembly->length - i - 1);
}

void assembly_add(struct assembly *assembly, const struct bpf_insn *part, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        if (part[i].code == ASSEMBLY_LABEL_CODE)
            place_label(assembly, part[i].off);
        else if (assembly->length < ASSEMBLY_MAX_LENGTH)
            assembly->code[assembly->length++] = part[i];
        else
            assembly->failed = true;
    }
}

int assembly_load(const struct assembly *assembly, enum bpf_prog_type type, const char *name,
                  struct bpf_prog_load_opts *options)
{
    errno = E2BIG;
    int program = assembly->failed
                      ? -1
                      : bpf_prog_load(type, name, "Apache-2.0", assembly->code, assembly->length, options);

    return MAX(program, -1);
}

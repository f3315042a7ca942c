/* Ringway's eBPF programs are short enough to assemble here, which spares the build a BPF compiler. */
#pragma once

#include <bpf/bpf.h>

#include "core/base.h"

/* R0 is a result, R1 to R5 are arguments that a call destroys, and the others last. */
enum {
    R0,
    R1,
    R2,
    R3,
    R4,
    R5,
    R6,
    R7,
    R8,
    R9,
    STACK,
};

#define INSTRUCTION(operation, to, from, offset, value) \
    ((struct bpf_insn){                                 \
        .code = (operation), .dst_reg = (to), .src_reg = (from), .off = (offset), .imm = (value)})
#define APPLY(operation, to, value) INSTRUCTION(BPF_ALU64 | (operation) | BPF_K, to, 0, 0, value)
#define COMBINE(operation, to, from) INSTRUCTION(BPF_ALU64 | (operation) | BPF_X, to, from, 0, 0)
#define LOAD(size, to, base, offset) INSTRUCTION(BPF_LDX | BPF_MEM | (size), to, base, offset, 0)
#define LOAD_BIG_ENDIAN(bits, to, base, offset)           \
    LOAD((bits) == 16 ? BPF_H : BPF_W, to, base, offset), \
        INSTRUCTION(BPF_ALU | BPF_END | BPF_TO_BE, to, 0, 0, bits)
#define LOAD_MAP(to, map) \
    INSTRUCTION(BPF_LD | BPF_DW, to, BPF_PSEUDO_MAP_FD, 0, map), INSTRUCTION(0, 0, 0, 0, 0)
#define STORE(size, base, offset, from) INSTRUCTION(BPF_STX | BPF_MEM | (size), base, from, offset, 0)
#define STORE_VALUE(size, base, offset, value) INSTRUCTION(BPF_ST | BPF_MEM | (size), base, 0, offset, value)
#define SKIP_IF(test, left, value, count) INSTRUCTION(BPF_JMP | (test) | BPF_K, left, 0, count, value)
#define SKIP(count) INSTRUCTION(BPF_JMP | BPF_JA, 0, 0, count, 0)
#define CALL(helper) INSTRUCTION(BPF_JMP | BPF_CALL, 0, 0, 0, BPF_FUNC_##helper)
#define EXIT INSTRUCTION(BPF_JMP | BPF_EXIT, 0, 0, 0, 0)
#define POINT_AT_STACK(to, offset) COMBINE(BPF_MOV, to, STACK), APPLY(BPF_ADD, to, offset)
/* R0 points at the value whose key is on the stack, or is 0. */
#define LOOK_UP(map, key_offset) LOAD_MAP(R1, map), POINT_AT_STACK(R2, key_offset), CALL(map_lookup_elem)

/* A longer program is put together in parts, and jumps forward to the next place that has a label. */
enum {
    ASSEMBLY_MAX_LENGTH = 2048,
    ASSEMBLY_FIRST_LABEL = 2 * ASSEMBLY_MAX_LENGTH, /* no real offset */
    ASSEMBLY_LABEL_CODE = 0xff,                     /* no real instruction */
};

struct assembly {
    unsigned length;
    bool failed;
    struct bpf_insn code[ASSEMBLY_MAX_LENGTH];
};

#define LABEL(label) INSTRUCTION(ASSEMBLY_LABEL_CODE, 0, 0, ASSEMBLY_FIRST_LABEL + (label), 0)
#define JUMP(label) SKIP(ASSEMBLY_FIRST_LABEL + (label))
#define JUMP_IF(test, left, value, label) SKIP_IF(test, left, value, ASSEMBLY_FIRST_LABEL + (label))
#define JUMP_IF_REGISTER(test, left, right, label) \
    INSTRUCTION(BPF_JMP | (test) | BPF_X, left, right, ASSEMBLY_FIRST_LABEL + (label), 0)
#define EMIT(assembly, ...)                                        \
    assembly_add(assembly, (const struct bpf_insn[]){__VA_ARGS__}, \
                 COUNT_OF(((const struct bpf_insn[]){__VA_ARGS__})))

void assembly_add(struct assembly *assembly, const struct bpf_insn *part, size_t length);
/* The program, or -1 with errno set. `options` may be NULL. */
int assembly_load(const struct assembly *assembly, enum bpf_prog_type type, const char *name,
                  struct bpf_prog_load_opts *options);

"""
Runs a command as a container's default seccomp profile would.
Usage: without_io_uring.py ERRNO COMMAND...
"""
import ctypes
import os
import struct
import sys

IO_URING_SETUP = 425  # on every architecture
LOAD_WORD, JUMP_IF_EQUAL, RETURN = 0x20, 0x15, 0x06
RETURN_ERRNO, ALLOW = 0x0005_0000, 0x7fff_0000
PR_SET_SECCOMP, SECCOMP_MODE_FILTER = 22, 2

if __name__ == "__main__":
    steps = [(LOAD_WORD, 0, 0, 0), (JUMP_IF_EQUAL, 0, 1, IO_URING_SETUP),
             (RETURN, 0, 0, RETURN_ERRNO | int(sys.argv[1])), (RETURN, 0, 0, ALLOW)]
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    program = struct.pack("HP", len(steps), ctypes.addressof(code))
    if ctypes.CDLL(None).prctl(PR_SET_SECCOMP, ctypes.c_ulong(SECCOMP_MODE_FILTER), program) != 0:
        sys.exit("cannot install the seccomp filter")
    os.execvp(sys.argv[2], sys.argv[2:])

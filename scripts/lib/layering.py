"""Checks the layering of docs/architecture.md.

A folder includes only from the rows below its own, and the pure folders do no I/O and read no clock.
Usage: layering.py FILE..., with paths from the top of the repository.
"""
import posixpath
import re
import sys
from collections.abc import Iterator

# Lowest first.
ROWS = [{"core"}, {"net"}, {"pfcp", "gtpu", "bfd", "ipsec"}, {"session"}, {"actors"}, {"admin"},
        {"cmd", "bench"}]
ROW_OF = {folder: row for row, folders in enumerate(ROWS) for folder in folders}
PURE = {"session", "pfcp", "gtpu", "bfd", "ipsec"}

IMPURE_HEADER = re.compile(r"""
    (unistd|fcntl|poll|pthread|signal|netdb|liburing|sys/(epoll|eventfd|ioctl|time|timerfd)|bpf/.*|libmnl/.*
    |core/(log|mailbox)|net/(loop|udp|tun|netlink|steer)\w*)\.h""", re.VERBOSE)
IMPURE_CALL = re.compile(r"""
    (?<![\w.>])
    (clock_\w*(now|gettime|wall|monotonic)\w*|clock|time|gettimeofday|u?sleep|nanosleep
    |f?open|openat|f?close|[fp]?readv?|[fp]?writev?|v?[fd]?printf|f?puts|perror|syslog|ioctl|syscall
    |socket|bind|connect|accept4?|send(to|m?msg)?|recv(from|m?msg)?|getaddrinfo|gethostbyname)
    \s*\(""", re.VERBOSE)
INCLUDE = re.compile(r'\s*#\s*include\s*(["<])([^">]+)')
COMMENT_OR_STRING = re.compile(r"""/\*.*?\*/|//[^\n]*|"(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*'""", re.DOTALL)


def include_faults(path: str, header: str, quoted: bool) -> Iterator[str]:
    folder = path.split("/")[0]
    if header.startswith("."):
        header = posixpath.normpath(posixpath.join(posixpath.dirname(path), header))
    target = header.split("/")[0]
    ours = quoted and "/" in header
    if ours and target != folder and ROW_OF.get(target, len(ROWS)) >= ROW_OF[folder]:
        yield f"{folder}/ may not include {header}: {target}/ is not in a row below it"
    elif folder in PURE and IMPURE_HEADER.fullmatch(header):
        yield f"{folder}/ does no I/O, so it may not include {header}"


def faults(path: str, text: str) -> Iterator[str]:
    """What is wrong with the file at `path`, whose content is `text`."""
    folder = path.split("/")[0]
    if folder == "tests":
        return
    if folder not in ROW_OF:
        yield f"{path}:1: {folder}/ has no row: give it one in scripts/lib/layering.py"
        return
    code = COMMENT_OR_STRING.sub(lambda found: "\n" * found[0].count("\n"), text)
    for number, (line, code_line) in enumerate(zip(text.split("\n"), code.split("\n")), 1):
        if (include := INCLUDE.match(line)) and code_line.strip():
            for fault in include_faults(path, include[2], quoted=include[1] == '"'):
                yield f"{path}:{number}: {fault}"
        elif folder in PURE and (call := IMPURE_CALL.search(code_line)):
            yield f"{path}:{number}: {folder}/ does no I/O and reads no clock, so it may not call {call[1]}()"


def main(paths: list[str]) -> int:
    found: list[str] = []
    for path in paths:
        with open(path, encoding="utf-8") as file:
            found += faults(posixpath.normpath(path), file.read())
    for fault in found:
        print(fault, file=sys.stderr)
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

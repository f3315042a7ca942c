"""The layering check refuses what the architecture forbids, and nothing else."""
import subprocess
import sys
from pathlib import Path

import pytest

CHECK = Path(__file__).resolve().parents[2] / "scripts/lib/layering.py"


def check(top, path, text):
    (top / path).parent.mkdir()
    (top / path).write_text("/* A file.\n */\n" + text + "\n")
    return subprocess.run([sys.executable, CHECK, path], cwd=top, capture_output=True, text=True)


@pytest.mark.parametrize("path, text", [
    ("core/a.c", '#include "net/packet.h"'),
    ("core/a.c", '#include "../net/packet.h"'),
    ("pfcp/a.h", '#include "gtpu/header.h"'),
    ("actors/a.c", '# include "admin/command.h"'),
    ("cmd/a.c", '#include "tests/support.h"'),
    ("session/a.c", "#include <unistd.h>"),
    ("gtpu/a.c", '#include "net/udp.h"'),
    ("session/a.c", "nanos now = clock_now();"),
    ("pfcp/a.c", "uint32_t stamp = time(NULL);"),
    ("pfcp/a.c", 'fprintf(stderr, "no");'),
])
def test_a_breach_is_named_by_file_and_line(tmp_path, path, text):
    result = check(tmp_path, path, text)
    assert result.returncode == 1
    assert result.stderr.startswith(f"{path}:3: ")


def test_a_folder_without_a_row_is_refused(tmp_path):
    assert "has no row" in check(tmp_path, "extra/a.c", "").stderr


@pytest.mark.parametrize("path, text", [
    ("session/a.c", '#include "session/a.h"\n#include "pfcp/ie.h"\n#include "core/clock.h"'),
    ("core/a.c", "#include <net/if.h>"),
    ("actors/a.c", "#include <unistd.h>\nnanos now = clock_now();"),
    ("pfcp/a.c", '/* read(2) */ snprintf(text, size, "time(%d)", reader_read(r)); sink->send(packet);'),
    ("tests/a.c", '#include "admin/command.h"'),
])
def test_what_the_layers_allow_passes(tmp_path, path, text):
    result = check(tmp_path, path, text)
    assert (result.returncode, result.stderr) == (0, "")

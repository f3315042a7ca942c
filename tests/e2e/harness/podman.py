"""podman, for the checks of a release."""
import contextlib
import subprocess

BUILD_SECONDS = 1800
SETTINGS = '[containers]\ndefault_ulimits = ["nofile=20000:20000", "nproc=4096:4096"]\n' \
           '[engine]\nruntime = "runc"\ncgroup_manager = "cgroupfs"\nevents_logger = "none"\n'


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, timeout=BUILD_SECONDS,
                            **options)
    assert result.returncode == 0, f"{command}: {result.stdout[-4000:]}{result.stderr[-4000:]}"
    return result.stdout


class Podman:
    """All that it stores is in `folder`."""

    def __init__(self, folder):
        (folder / "containers.conf").write_text(SETTINGS)
        (folder / "storage.conf").write_text(
            f'[storage]\ndriver = "overlay"\ngraphroot = "{folder}/images"\nrunroot = "{folder}/run"\n')
        self.prefix = [
            "env", f"CONTAINERS_CONF={folder}/containers.conf",
            f"CONTAINERS_STORAGE_CONF={folder}/storage.conf"
        ]
        self.command = [*self.prefix, "podman"]

    def __call__(self, *words, **options):
        return run(*self.command, *words, **options)

    def log(self, container):
        return subprocess.run([*self.command, "logs", container], stdout=subprocess.PIPE,
                              stderr=subprocess.STDOUT, text=True).stdout

    @contextlib.contextmanager
    def running(self, namespace, *words):
        """A container in that network namespace."""
        container = self("run", "--detach", "--network", f"ns:{namespace.path}", *words).strip()
        try:
            yield container
        finally:
            print(self.log(container))
            self("rm", "--force", "--time", 5, container)

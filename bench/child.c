#include "bench/child.h"

#include <dirent.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "bench/netns.h"
#include "bench/stop.h"
#include "core/text.h"

#define PATIENCE (3 * SECOND)

static bool confine(int log, const cpu_set_t *cores, struct error *error)
{
    setpgid(0, 0);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    signal(SIGTERM, SIG_DFL);
    dup2(log >= 0 ? log : STDERR_FILENO, STDOUT_FILENO);
    dup2(STDOUT_FILENO, STDERR_FILENO);
    return !cores || sched_setaffinity(0, sizeof *cores, cores) == 0 ||
           error_set(error, "cannot choose its CPUs: %m");
}

static bool start_here(struct child *child, const cpu_set_t *cores, bool verbose, child_main *run,
                       const void *context, struct error *error)
{
    int log = verbose ? -1 : memfd_create("log", MFD_CLOEXEC);

    fflush(NULL);
    pid_t pid = fork();
    if (pid == 0) {
        if (confine(log, cores, error))
            run(context, error);
        fprintf(stderr, "%s\n", error->text);
        _exit(EXIT_FAILURE);
    }
    if (pid < 0) {
        error_set(error, "cannot start a process: %m");
        if (log >= 0)
            close(log);
        return false;
    }
    setpgid(pid, pid); /* in both, since either may run first */
    *child = (struct child){pid, log};
    return true;
}

/* It is born there, so that it is never seen in ours. */
bool child_start(struct child *child, int netns, const cpu_set_t *cores, bool verbose, child_main *run,
                 const void *context, struct error *error)
{
    int home = netns_current(error);

    if (home < 0)
        return false;
    bool started = netns_enter(netns, error) && start_here(child, cores, verbose, run, context, error);
    started = netns_enter(home, error) && started;
    close(home);
    return started;
}

/* Leaves it unreaped, so that its group's number stays ours until child_stop(). */
static bool has_ended(const struct child *child, siginfo_t *status)
{
    *status = (siginfo_t){0};
    return waitid(P_PID, (id_t)child->pid, status, WEXITED | WNOHANG | WNOWAIT) < 0 || status->si_pid != 0;
}

static struct bytes last_line(int log, uint8_t *buffer, size_t size)
{
    off_t end = log >= 0 ? lseek(log, 0, SEEK_END) : 0;
    ssize_t length = end > 0 ? pread(log, buffer, size, MAX(end - (off_t)size, 0)) : 0;
    struct bytes rest = {buffer, (size_t)MAX(length, 0)}, last = rest;

    while (rest.length > 0) {
        struct bytes line = text_cut(&rest, '\n');
        if (line.length > 0)
            last = line;
    }
    return last;
}

bool child_check(const struct child *child, struct error *error)
{
    siginfo_t status;
    uint8_t buffer[400];

    if (child->pid == 0 || !has_ended(child, &status))
        return true;
    struct bytes words = last_line(child->log, buffer, sizeof buffer);
    return error_set(error, "the forwarder ended with %s %d%s%.*s",
                     status.si_code == CLD_EXITED ? "status" : "signal", status.si_status,
                     words.length > 0 ? ": " : "", (int)words.length, (const char *)words.data);
}

/* A line reads "N: ADDRESS:PORT ADDRESS:PORT ...", in hexadecimal, with the local end first. */
bool child_has_udp_port(const struct child *child, uint16_t port)
{
    char path[64], wanted[32], line[256];
    bool found = false;

    snprintf(path, sizeof path, "/proc/%d/net/udp", child->pid);
    snprintf(wanted, sizeof wanted, ":%04X 00000000:0000 ", port);
    FILE *file = fopen(path, "re");
    if (!file)
        return false;
    while (!found && fgets(line, sizeof line, file))
        found = strstr(line, wanted);
    fclose(file);
    return found;
}

static uint64_t resident_bytes(pid_t pid)
{
    char path[64], line[128];
    uint64_t pages = 0;

    snprintf(path, sizeof path, "/proc/%d/statm", pid);
    FILE *file = fopen(path, "re");
    if (!file)
        return 0;
    if (fgets(line, sizeof line, file)) {
        struct bytes columns = bytes_of_text(line);
        text_word(&columns);
        text_to_number(text_word(&columns), UINT64_MAX, &pages);
    }
    fclose(file);
    return pages * (uint64_t)sysconf(_SC_PAGESIZE);
}

static nanos cpu_time(pid_t pid)
{
    clockid_t clock;
    struct timespec time;

    if (clock_getcpuclockid(pid, &clock) != 0 || clock_gettime(clock, &time) < 0)
        return 0;
    return (nanos)time.tv_sec * SECOND + (nanos)time.tv_nsec;
}

struct child_usage child_usage(const struct child *child)
{
    struct child_usage usage = {0};
    DIR *processes = child->pid != 0 ? opendir("/proc") : NULL;

    if (!processes)
        return usage;
    for (const struct dirent *entry; (entry = readdir(processes));) {
        uint64_t pid;
        if (text_to_number(bytes_of_text(entry->d_name), INT32_MAX, &pid) &&
            getpgid((pid_t)pid) == child->pid) {
            usage.cpu += cpu_time((pid_t)pid);
            usage.resident_bytes += resident_bytes((pid_t)pid);
        }
    }
    closedir(processes);
    return usage;
}

void child_kill(struct child *child)
{
    kill(-child->pid, SIGKILL);
    waitpid(child->pid, NULL, 0);
    if (child->log >= 0)
        close(child->log);
    child->pid = 0;
}

void child_stop(struct child *child)
{
    nanos deadline = clock_now() + PATIENCE;
    siginfo_t status;

    if (child->pid == 0)
        return;
    kill(-child->pid, SIGTERM);
    while (!has_ended(child, &status) && clock_now() < deadline)
        stop_wait(NULL, 0, clock_now() + 5 * MILLISECOND);
    child_kill(child);
}

#include "bench/testbed.h"

#include <ftw.h>
#include <libgen.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include "bench/baseline.h"
#include "bench/stop.h"
#include "core/config.h"

#define STARTING_TIME (20 * SECOND)

#define FIELD(name) offsetof(struct testbed_settings, name)
const struct option_row testbed_options[] = {
    {"workers", "N", OPTION_NUMBER, FIELD(workers), "1", "of the ringwayd that we start", 1,
     CONFIG_MAX_WORKERS},
    {"io", "auto|uring|epoll", OPTION_CHOICE, FIELD(io), "auto", .help = "its I/O back end"},
    {"xdp", NULL, OPTION_FLAG, FIELD(xdp), .help = "have it use AF_XDP on both links"},
    {"command", "TEXT", OPTION_TEXT, FIELD(command),
     .help = "a shell command that starts another UPF instead"},
    {"state", NULL, OPTION_FLAG, FIELD(saves_state), .help = "have it keep its state in a directory"},
    {"verbose", NULL, OPTION_FLAG, FIELD(verbose), .help = "show the log of the UPF that we start"},
    {0},
};

const char *testbed_name(const struct testbed_settings *settings)
{
    return address_is_set(settings->peers.upf) || settings->command ? "UPF" : "ringwayd";
}

static bool make_directory(struct testbed *bed, struct error *error)
{
    snprintf(bed->directory, sizeof bed->directory, "/tmp/ringway-bench-XXXXXX");
    if (mkdtemp(bed->directory))
        return true;
    bed->directory[0] = '\0';
    return error_set(error, "cannot make a directory in /tmp: %m");
}

static bool write_config(const struct testbed *bed, const struct testbed_settings *settings, const char *path,
                         struct error *error)
{
    static const char *const back_ends[] = {"auto", "uring", "epoll"};
    FILE *file = fopen(path, "we");

    if (!file)
        return error_set(error, "cannot write %s: %m", path);
    fprintf(file,
            "workers: %u\n"
            "io: %s\n"
            "converged: %s\n"
            "pfcp: {address: " LAB_UPF "}\n"
            "gtpu: [{name: n3, address: [" LAB_UPF "%s]}]\n"
            "data_networks: [{name: internet, tun: ue0, subnets: [" LAB_UE_SUBNET "]}]\n"
            "charging: {directory: %s}\n"
            "admin: {socket: %s/admin.sock}\n",
            settings->workers, back_ends[settings->io], settings->converged ? "true" : "false",
            address_is_set(bed->peers.n3.v6) ? ", \"" LAB_UPF_V6 "\"" : "", bed->directory, bed->directory);
    if (settings->xdp)
        fputs("xdp: {interfaces: [" LAB_N3_DEVICE ", " LAB_N6_DEVICE "]}\n", file);
    if (settings->saves_state)
        fprintf(file, "state: {directory: %s/state}\n", bed->directory);
    if (settings->write_more)
        settings->write_more(file, settings->context);
    bool has_key = !settings->esp || tunnel_configure_upf(file, bed->directory, settings->esp, error);
    return (fclose(file) == 0 || error_set(error, "cannot write %s: %m", path)) && has_key;
}

static void run_ringwayd(const void *config, struct error *error)
{
    char self[PATH_MAX] = "", path[PATH_MAX + sizeof "/ringwayd"];

    if (readlink("/proc/self/exe", self, sizeof self - 1) < 0) {
        error_set(error, "cannot read /proc/self/exe: %m");
        return;
    }
    snprintf(path, sizeof path, "%s/ringwayd", dirname(self));
    execl(path, "ringwayd", "-c", config, NULL);
    error_set(error, "cannot run %s: %m (build it, or name a UPF with --upf)", path);
}

static void run_command(const void *command, struct error *error)
{
    execl("/bin/sh", "sh", "-c", command, NULL);
    error_set(error, "cannot run /bin/sh: %m");
}

static bool start_upf(struct testbed *bed, const struct testbed_settings *settings, const cpu_set_t *cores,
                      struct error *error)
{
    char config[sizeof bed->directory + sizeof "/upf.yaml"];

    if (settings->command)
        return child_start(&bed->child, bed->lab.upf, cores, settings->verbose, run_command,
                           settings->command, error);
    if (!bed->directory[0] && !make_directory(bed, error))
        return false;
    snprintf(config, sizeof config, "%s/upf.yaml", bed->directory);
    return write_config(bed, settings, config, error) &&
           child_start(&bed->child, bed->lab.upf, cores, settings->verbose, run_ringwayd, config, error);
}

/* Not every UPF answers a heartbeat before an association, but a request waits in its socket from then on. */
static bool wait_until_listening(const struct testbed *bed, struct error *error)
{
    for (nanos deadline = clock_now() + STARTING_TIME; !child_has_udp_port(&bed->child, PFCP_PORT);) {
        if (!stop_check(error) || !child_check(&bed->child, error))
            return false;
        if (clock_now() >= deadline)
            return error_set(error, "the UPF has not opened port %d (--verbose shows its log)", PFCP_PORT);
        stop_wait(NULL, 0, clock_now() + 5 * MILLISECOND);
    }
    return true;
}

static struct peers lab_peers(bool dual_stack)
{
    struct peers peers = {.upf = lab_address(LAB_UPF), .smf = lab_address(LAB_RAN)};

    peers.n3.v4 = peers.upf;
    peers.gnb.v4 = peers.smf;
    if (dual_stack) {
        peers.n3.v6 = lab_address(LAB_UPF_V6);
        peers.gnb.v6 = lab_address(LAB_RAN_V6);
    }
    return peers;
}

static bool open_own(struct testbed *bed, const struct testbed_settings *settings, const struct cores *cores,
                     struct error *error)
{
    static const struct peers none;

    if (memcmp(&settings->peers, &none, sizeof none) != 0)
        return error_set(error, "--n3, --smf and --gnb go with --upf");
    bed->peers = lab_peers(!cores && !settings->command);
    return (cores ? lab_open(&bed->lab, cores, error) : lab_open_flat(&bed->lab, error)) &&
           (!settings->prepare_lab || settings->prepare_lab(&bed->lab, error)) &&
           start_upf(bed, settings, cores ? &cores->upf : NULL, error) && wait_until_listening(bed, error);
}

bool testbed_open(struct testbed *bed, const struct testbed_settings *settings, const struct cores *cores,
                  struct error *error)
{
    bool is_running = address_is_set(settings->peers.upf);

    *bed = (struct testbed){.peers = settings->peers};
    if (is_running && settings->command)
        return error_set(error, "give --upf or --command, not both");
    if (settings->xdp && (is_running || settings->command || !cores))
        return error_set(error, "--xdp goes only with a measurement of the ringwayd that we start");
    if (!(is_running ? peers_complete(&bed->peers, error) : open_own(bed, settings, cores, error)))
        return false;
    bed->smf = smf_open(&bed->peers, &bed->child, error);
    if (bed->smf && settings->esp) {
        bed->smf->tunnel = tunnel_open(bed->directory, settings->esp, error);
        if (!bed->smf->tunnel)
            return false;
    }
    return bed->smf && (is_running || settings->command || smf_heartbeat(bed->smf, error));
}

static bool is_listening_anew(const struct testbed *bed)
{
    struct sockaddr_un address = {AF_UNIX, ""};
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

    snprintf(address.sun_path, sizeof address.sun_path, "%s/admin.sock", bed->directory);
    bool is_there = connect(fd, (const struct sockaddr *)&address, sizeof address) == 0;
    close(fd);
    return is_there && child_has_udp_port(&bed->child, PFCP_PORT);
}

bool testbed_restart(struct testbed *bed, const struct testbed_settings *settings, const struct cores *cores,
                     struct error *error)
{
    if (!start_upf(bed, settings, &cores->upf, error))
        return false;
    /* For a moment, the port can still be the old one's. */
    for (nanos deadline = clock_now() + STARTING_TIME; !is_listening_anew(bed);
         stop_wait(NULL, 0, clock_now() + 5 * MILLISECOND)) {
        if (!stop_check(error) || !child_check(&bed->child, error))
            return false;
        if (clock_now() >= deadline)
            return error_set(error, "ringwayd has not come back (--verbose shows its log)");
    }
    return smf_heartbeat(bed->smf, error);
}

bool testbed_open_baseline(struct testbed *bed, const struct cores *cores, struct error *error)
{
    cpu_set_t one = cpu_first(&cores->upf);

    *bed = (struct testbed){.peers = lab_peers(false)};
    return lab_open(&bed->lab, cores, error) &&
           child_start(&bed->child, bed->lab.upf, &one, false, baseline_run, NULL, error);
}

static int remove_entry(const char *path, UNUSED const struct stat *status, UNUSED int type,
                        UNUSED struct FTW *place)
{
    return remove(path);
}

void testbed_close(struct testbed *bed)
{
    child_stop(&bed->child);
    smf_close(bed->smf);
    lab_close(&bed->lab);
    if (bed->directory[0])
        nftw(bed->directory, remove_entry, 4, FTW_DEPTH | FTW_PHYS);
    *bed = (struct testbed){0};
}

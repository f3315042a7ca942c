#include "bench/tool.h"

#include <errno.h>
#include <libgen.h>
#include <limits.h>
#include <spawn.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

static bool fail_with_output(const char *name, int output, struct error *error)
{
    char said[200] = "";

    if (pread(output, said, sizeof said - 1, 0) < 0)
        said[0] = '\0';
    return error_set(error, "%s failed: %.*s", name, (int)strcspn(said, "\n"), said);
}

static bool run_into(const char *const *words, int output, struct error *error)
{
    posix_spawn_file_actions_t actions;
    pid_t pid;
    int status = -1;

    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
    posix_spawn_file_actions_adddup2(&actions, output, STDERR_FILENO);
    int failure = posix_spawnp(&pid, words[0], &actions, NULL, (char *const *)words, environ);
    posix_spawn_file_actions_destroy(&actions);
    if (failure)
        return error_set(error, "cannot run %s: %s", words[0], strerror(failure));
    while (waitpid(pid, &status, 0) < 0 && errno == EINTR)
        continue;
    return status == 0 || fail_with_output(words[0], output, error);
}

/* What it printed, or -1. */
static int output_of(const char *const *words, struct error *error)
{
    int output = memfd_create("output", MFD_CLOEXEC);

    if (output < 0) {
        error_set(error, "cannot run %s: %m", words[0]);
    } else if (!run_into(words, output, error)) {
        close(output);
        return -1;
    }
    return output;
}

bool tool_run(const char *const *words, struct error *error)
{
    int output = output_of(words, error);

    return output >= 0 && close(output) == 0;
}

json_t *tool_json(const char *const *words, struct error *error)
{
    int output = output_of(words, error);
    FILE *file = output < 0 ? NULL : fdopen(output, "r");
    if (!file)
        return NULL;
    json_t *answer = fseek(file, 0, SEEK_SET) == 0 ? json_loadf(file, 0, NULL) : NULL;
    fclose(file);
    if (!answer)
        error_set(error, "%s printed no JSON", words[0]);
    return answer;
}

json_t *tool_show(const struct testbed *bed, const char *what, struct error *error)
{
    char self[PATH_MAX] = "", path[PATH_MAX + sizeof "/ringwayctl"],
         socket[sizeof bed->directory + sizeof "/admin.sock"];

    snprintf(path, sizeof path, "%s/ringwayctl",
             readlink("/proc/self/exe", self, sizeof self - 1) > 0 ? dirname(self) : ".");
    snprintf(socket, sizeof socket, "%s/admin.sock", bed->directory);
    return tool_json((const char *[]){path, "-s", socket, "--json", "show", what, NULL}, error);
}

/* For tests that talk to the kernel. Whatever they change is the test process's own. */
#pragma once

#include "net/udp.h"
#include "tests/support/check.h"

/* Enters a new network namespace with its loopback up, or skips the test. */
void host_isolate(void);
void host_stay_on_one_cpu(void);
/* Runs a shell command, which must succeed, and returns what it printed. */
const char *host_run(const char *command);
/* Skips the test where the kernel refuses eBPF. */
void host_need_bpf(void);
/* As a container's seccomp profile does. */
void host_refuse_bpf(void);
void host_drop_capability(unsigned capability);

struct endpoint host_endpoint(const char *address_text, uint16_t port);
int host_udp(const char *address_text, uint16_t port);
void host_send(int fd, struct endpoint to, struct bytes payload);
/* Waits until one of `fds` can be read, and returns its index. */
unsigned host_wait_for_any(const int *fds, unsigned count);
/* Waits for the next packet of `fd`. It lasts until the next call. */
struct bytes host_receive(int fd);

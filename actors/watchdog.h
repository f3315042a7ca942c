/*
 * Takes BFD down while a session manager or the control thread makes no progress, so that a stuck node does
 * not look alive. It runs on the monitor's thread, and sends each of them a probe that any round answers.
 */
#pragma once

#include "actors/messages.h"
#include "core/timer.h"

struct monitor;

struct watchdog {
    struct timer timer;
    /* By lane: the ticks since its probe left, or 0 if that is back. */
    uint8_t waited[CONFIG_MAX_WORKERS + 1];
    unsigned stuck; /* threads, now */
    uint64_t alarms;
};

void watchdog_start(struct monitor *monitor);
void watchdog_stop(struct monitor *monitor);
void watchdog_take_answer(struct monitor *monitor, const struct probe_message *probe);

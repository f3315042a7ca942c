/* SNMPv2c traps, as deploy/monitoring/RINGWAY-MIB.txt defines them. One thread. */
#pragma once

#include "actors/alarms.h"
#include "core/config.h"

/* To every receiver. It never waits, and logs what it cannot send. */
void traps_send(const struct config_snmp *snmp, const struct alarm *event, const char *node_id, nanos uptime);

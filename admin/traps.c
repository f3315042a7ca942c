/*
 * Net-SNMP's single-session interface needs no init_snmp(), which would read MIBs and the host's snmp.conf.
 */
#include "admin/traps.h"

#include <errno.h>

/* Before Net-SNMP, whose <syslog.h> takes the names of our log levels for macros. */
static void complain(const char *receiver, const char *why)
{
    log_limited(LOG_WARNING, "cannot send a trap to %s: %s", receiver, why);
}

#include <net-snmp/net-snmp-config.h>

#include <net-snmp/net-snmp-includes.h>

#include <net-snmp/library/snmpSocketBaseDomain.h>

#define RINGWAY_MIB 1, 3, 6, 1, 4, 1, 8072, 9999, 9999, 8805

enum object {
    NODE_ID = 1,
    LOCAL_ADDRESS,
    PEER_ADDRESS,
    NAME,
    REASON,
};

static void add_text(netsnmp_pdu *pdu, enum object object, const char *text)
{
    const oid name[] = {RINGWAY_MIB, 1, object, 0};

    snmp_pdu_add_variable(pdu, name, COUNT_OF(name), ASN_OCTET_STR, text, MIN(strlen(text), UINT8_MAX));
}

static void add_address(netsnmp_pdu *pdu, enum object object, struct address address)
{
    add_text(pdu, object, address_is_set(address) ? address_text(address).text : "");
}

/* RFC 3416 4.2.6: sysUpTime.0 and snmpTrapOID.0 come first. */
static netsnmp_pdu *trap_of(const struct alarm *event, const char *node_id, nanos uptime)
{
    static const oid up_time[] = {1, 3, 6, 1, 2, 1, 1, 3, 0}, trap_oid[] = {1, 3, 6, 1, 6, 3, 1, 1, 4, 1, 0};
    const oid trap[] = {RINGWAY_MIB, 0, 2 * event->key.kind + (event->is_failure ? 1 : 2)};
    u_long ticks = (uint32_t)(uptime / (10 * MILLISECOND));
    netsnmp_pdu *pdu = snmp_pdu_create(SNMP_MSG_TRAP2);

    if (!pdu)
        return NULL;
    snmp_pdu_add_variable(pdu, up_time, COUNT_OF(up_time), ASN_TIMETICKS, &ticks, sizeof ticks);
    snmp_pdu_add_variable(pdu, trap_oid, COUNT_OF(trap_oid), ASN_OBJECT_ID, trap, sizeof trap);
    add_text(pdu, NODE_ID, node_id);
    add_address(pdu, LOCAL_ADDRESS, event->key.local);
    add_address(pdu, PEER_ADDRESS, event->key.peer);
    add_text(pdu, NAME, event->name);
    add_text(pdu, REASON, event->reason);
    return pdu;
}

/* Takes the PDU. */
static void send_to(const struct config_receiver *receiver, netsnmp_pdu *pdu)
{
    struct address_text endpoint = endpoint_text((struct endpoint){receiver->address, receiver->port});
    char peer[sizeof endpoint.text + sizeof "udp6:"];
    netsnmp_session settings;

    snprintf(peer, sizeof peer, "%s:%s", address_is_v4(receiver->address) ? "udp" : "udp6", endpoint.text);
    snmp_sess_init(&settings);
    settings.version = SNMP_VERSION_2c;
    settings.peername = peer;
    settings.community = (u_char *)receiver->community;
    settings.community_len = strlen(receiver->community);
    void *session = pdu ? snmp_sess_open(&settings) : NULL;
    if (!session || netsnmp_set_non_blocking_mode(snmp_sess_transport(session)->sock, true) < 0 ||
        !snmp_sess_send(session, pdu)) {
        complain(endpoint.text, strerror(errno));
        snmp_free_pdu(pdu);
    }
    if (session)
        snmp_sess_close(session);
}

void traps_send(const struct config_snmp *snmp, const struct alarm *event, const char *node_id, nanos uptime)
{
    FOR_EACH (receiver, snmp->receivers)
        send_to(receiver, trap_of(event, node_id, uptime));
}

#include <stdlib.h>

#include "session/image.h"
#include "tests/session/subscriber.h"

static struct error error;

static struct bytes image_of(const struct session *of, bool is_running_part)
{
    struct writer writer = scratch_writer(4096);

    image_write(&writer, &session_form, of,
                &(struct image_context){&config, context.now, context.now + HOUR,
                                        .is_running_part = is_running_part});
    REQUIRE(!writer.failed);
    return writer_bytes(&writer);
}

static struct session read_back(struct bytes whole, struct bytes running)
{
    struct image_context reading = {&config, context.now, context.now + HOUR, .arena = &context.arena,
                                    .error = &error};
    struct session read = {0};

    arena_reset(&context.arena);
    REQUIRE(image_read(whole, &session_form, &read, &reading), "%s", error.text);
    reading.is_running_part = true;
    REQUIRE(image_read(running, &session_form, &read, &reading), "%s", error.text);
    return read;
}

static void restart(struct bytes whole, struct bytes running)
{
    struct change change = {.context = &context, .session = &session};

    free(session.rules);
    session = read_back(whole, running);
    REQUIRE(change_prepare_restored(&change));
    change_commit_restored(&change);
}

static void add_busy_urrs(void)
{
    add_urr((struct pfcp_urr){.id = PFCP_IS(1),
                              .method = PFCP_IS(PFCP_METHOD_VOLUM | PFCP_METHOD_DURAT),
                              .triggers = PFCP_IS(PFCP_ON_VOLTH | PFCP_ON_STOPT),
                              .volume_threshold = TOTAL(9000),
                              .inactivity_time = PFCP_IS(3),
                              .information = PFCP_IS(PFCP_MEASURE_MBQE),
                              .monitoring_time = PFCP_IS(pfcp_time_stamp(context.wall) + 20),
                              .subsequent_volume_threshold = TOTAL(7000)});
    add_urr((struct pfcp_urr){.id = PFCP_IS(2),
                              .method = PFCP_IS(PFCP_METHOD_VOLUM),
                              .triggers = PFCP_IS(PFCP_ON_PERIO),
                              .period = PFCP_IS(17),
                              .volume_quota = TOTAL(150000),
                              .holding_time = PFCP_IS(60)});
}

TestSuite(session_image, .init = subscriber_attach);

/* A row that should run and does not, or a member that is lost, makes the two differ. */
Test(session_image, the_last_whole_image_and_the_running_part_are_the_session)
{
    add_busy_urrs();
    struct bytes whole = image_of(&session, false);
    unsigned reported = 0;

    for (unsigned step = 0; step < 600; step++) {
        if (draw_below(4))
            passes(draw_below(2) ? UPLINK : DOWNLINK, 100 + draw_below(1000));
        else
            pass(draw_below(4000) * MILLISECOND);
        if (reports()[0]) {
            whole = image_of(&session, false);
            reported++;
        }
        struct session read = read_back(whole, image_of(&session, true));
        REQUIRE(bytes_equal(image_of(&read, false), image_of(&session, false)), "After step %u.", step);
    }
    cr_expect(reported > 20);
}

Test(session_image, a_restored_urr_goes_on_with_its_count_its_threshold_and_its_number)
{
    add_urr((struct pfcp_urr){.id = PFCP_IS(1),
                              .method = PFCP_IS(PFCP_METHOD_VOLUM),
                              .triggers = PFCP_IS(PFCP_ON_VOLTH),
                              .volume_threshold = TOTAL(300)});
    passes(UPLINK, 300);
    EXPECT_REPORTS("1#0 VOLTH 300/0");
    struct bytes whole = image_of(&session, false);
    passes(DOWNLINK, 200);
    restart(whole, image_of(&session, true));
    passes(UPLINK, 100);
    EXPECT_REPORTS("1#1 VOLTH 100/200");
}

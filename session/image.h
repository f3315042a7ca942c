/*
 * A session as it is stored. What was provisioned and what was measured is kept; the rest is compiled anew.
 */
#pragma once

#include "core/image.h"
#include "session/change.h"

extern const struct image_form session_form, record_form;

/*
 * For a session that was just read, with its rules in the arena: the counterpart of change_prepare(), for an
 * empty request. It leaves the session with no rules until it is committed. What the session has not yet
 * reported counts as counted in the context.
 */
bool change_prepare_restored(struct change *change);
void change_commit_restored(struct change *change);

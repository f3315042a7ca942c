/* The subcommands. `argv[0]` is the command's name. Each has cleaned up when it returns. */
#pragma once

#include "core/error.h"

bool all_main(int argc, char **argv, struct error *error);
bool attach_main(int argc, char **argv, struct error *error);
bool bfd_main(int argc, char **argv, struct error *error);
bool bfd_scale_main(int argc, char **argv, struct error *error);
bool overload_main(int argc, char **argv, struct error *error);
bool packets_main(int argc, char **argv, struct error *error);
bool replay_main(int argc, char **argv, struct error *error);
bool sessions_main(int argc, char **argv, struct error *error);
bool state_main(int argc, char **argv, struct error *error);

/* The results of `ringway-bench all` as one SVG image, with a panel of bars for each step that was run. */
#pragma once

#include <jansson.h>
#include <stdio.h>

void chart_write(FILE *file, const json_t *results);

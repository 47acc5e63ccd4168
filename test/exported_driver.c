/* Calls exported code as a control loop would. NAME is the model's name, and HEADER its header.
 *
 * It reads doubles from stdin. A step is 0, dt, the inputs and the outputs. A tuning is its length and its values.
 * For a step it writes whether the filter is live, the state, its deviations and the derived quantities.
 * For a tuning it writes what NAME_tune returns, and as many zeros as fill such a row.
 */

#include HEADER

#include <stdio.h>
#include <stdlib.h>

#define JOINED(name, part) name##_##part
#define PART_OF(name, part) JOINED(name, part)
#define OWN(part) PART_OF(NAME, part)

/* Each array is on the heap and of its exact size, so that the sanitizer sees a read beyond it. */
static double *read_doubles(size_t count) {
  if (count == 0) return NULL;
  double *values = malloc(count * sizeof *values);
  if (fread(values, sizeof *values, count, stdin) != count) exit(1);
  return values;
}

static void write_double(double value) { fwrite(&value, sizeof value, 1, stdout); }

static void step(OWN(t) *filter) {
  double *dt = read_doubles(1);
  double *u = read_doubles(OWN(N_INPUT));
  double *y = read_doubles(OWN(N_OUTPUT));
  OWN(step)(filter, *dt, u, y);
  write_double(OWN(is_live)(filter));
  fwrite(OWN(state)(filter), sizeof(double), OWN(N_STATE), stdout);
  fwrite(OWN(state_std)(filter), sizeof(double), OWN(N_STATE), stdout);
  fwrite(OWN(derived)(filter), sizeof(double), OWN(N_DERIVED), stdout);
  free(dt);
  free(u);
  free(y);
}

static void tune(OWN(t) *filter, size_t count) {
  double *values = read_doubles(count);
  write_double(OWN(tune)(filter, values, count));
  for (int k = 0; k < 2 * OWN(N_STATE) + OWN(N_DERIVED); ++k) write_double(0);
  free(values);
}

int main(void) {
  OWN(t) filter;
  OWN(init)(&filter);
  double count;
  while (fread(&count, sizeof count, 1, stdin) == 1) {
    if (count == 0) step(&filter);
    else tune(&filter, (size_t)count);
  }
  return 0;
}

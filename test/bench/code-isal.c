/* Prints the CPU microseconds that ISA-L takes for one product. Arguments: rows, columns, stripe bytes, products. */
#include <isa-l/erasure_code.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

static unsigned char *noise(int count) {
  unsigned char *bytes = aligned_alloc(64, (count + 63) / 64 * 64);
  for (int at = 0; at < count; at++) bytes[at] = rand();
  return bytes;
}

int main(int argc, char **argv) {
  if (argc != 5) return 2;
  int rows = atoi(argv[1]), columns = atoi(argv[2]), length = atoi(argv[3]), products = atoi(argv[4]);
  unsigned char *sources[columns], *targets[rows], *tables = noise(32 * rows * columns);
  for (int column = 0; column < columns; column++) sources[column] = noise(length);
  for (int row = 0; row < rows; row++) targets[row] = noise(length);
  ec_init_tables(columns, rows, noise(rows * columns), tables);
  ec_encode_data(length, columns, rows, tables, sources, targets);

  clock_t start = clock();
  for (int product = 0; product < products; product++) ec_encode_data(length, columns, rows, tables, sources, targets);
  printf("%f\n", 1e6 * (clock() - start) / CLOCKS_PER_SEC / products);
  return 0;
}

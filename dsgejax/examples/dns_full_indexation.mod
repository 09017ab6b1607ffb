// Del Negro and Schorfheide (2008): dns_benchmark with full indexation of prices

@#define indexation = "full"
@#include "dns_benchmark.mod"

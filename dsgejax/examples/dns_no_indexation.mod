// Del Negro and Schorfheide (2008): dns_benchmark with no indexation of prices

@#define indexation = "none"
@#include "dns_benchmark.mod"

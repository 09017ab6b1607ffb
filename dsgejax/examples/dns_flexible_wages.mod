// Del Negro and Schorfheide (2008): dns_benchmark with flexible wages

@#define flexible_wages = true
@#include "dns_benchmark.mod"

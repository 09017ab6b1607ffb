// Del Negro and Schorfheide (2008): dns_benchmark with flexible wages and prices

@#define flexible_wages = true
@#define flexible_prices = true
@#include "dns_benchmark.mod"

// Del Negro and Schorfheide (2008), section 2: persistence from the shock (their model M2)
//
// It is observationally equivalent to dns_lagged, and has the same data. The prior is Prior 1 of
// their Table 1, or Prior 2 with the macro variable prior_2.

var y u;
varexo e;
parameters alpha rho;

alpha = 2;
rho = 0.5;

model(linear);
    y = y(+1)/alpha + u;
    u = rho*u(-1) + e;
end;

shocks;
    var e; stderr 1;
end;

// The inverse gamma has s = 1 and 4 degrees of freedom.
estimated_params;
    stderr e, inv_gamma_pdf, 1.253314, 0.655136;
    alpha,    gamma_pdf,     2,        0.1;
@#ifdef prior_2
    rho,      beta_pdf,      0.73,     0.1;
@#else
    rho,      beta_pdf,      0.5,      0.05;
@#endif
end;

varobs y;

estimation(datafile='dns_ar1.csv', first_obs=81);

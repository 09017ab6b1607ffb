// Del Negro and Schorfheide (2008), section 2: persistence from a lag (their model M1)
//
// It is observationally equivalent to dns_persistent. The prior is Prior 1 of their Table 1.
// dns_ar1.csv is simulated from y = 0.9 y(-1) + 0.9 e: a presample and a sample of 80 periods each.

var y;
varexo e;
parameters alpha rho;

alpha = 2;
rho = 0.45;

model(linear);
    y = y(+1)/alpha + rho*y(-1) + e;
end;

shocks;
    var e; stderr 1;
end;

// The inverse gamma has s = 1 and 4 degrees of freedom.
estimated_params;
    stderr e,       inv_gamma_pdf, 1.253314, 0.655136;
    alpha,          gamma_pdf,     2,        0.1;
    rho, 0.45, , ,  beta_pdf,      0.5,      0.05;
end;

varobs y;

estimation(datafile='dns_ar1.csv', first_obs=81);

// Smets-Wouters with measurement errors and shocks that may be zero, on US data, 1965Q1-2004Q4
//
// The specification "SW Normal" of Filippo Ferroni, Stefano Grassi and Miguel Leon-Ledesma's paper
// on selecting structural innovations, section 5. Try: dsgejax select-shocks smets_wouters_errors
//
// The data are those of Smets and Wouters (2007), not the revised series of that paper.

@#define model_only = true
@#include "smets_wouters.mod"

// Technology has no effect on spending.
cgy = 0;

// Initial values are the medians of the paper's Table 5, where it gives them.
estimated_params;
//  name            initial  lower  upper   prior          mean   sd
    stderr ea,      0.34,                   normal_pdf,    0,     0.4;
    stderr eb,      0.11,                   normal_pdf,    0,     0.4;
    stderr eg,      0.10,                   normal_pdf,    0,     0.4;
    stderr eqs,     0.24,                   normal_pdf,    0,     0.4;
    stderr em,      0.15,                   normal_pdf,    0,     0.4;
    stderr epinf,   0.06,                   normal_pdf,    0,     0.4;
    stderr ew,      0.03,                   normal_pdf,    0,     0.4;
    stderr dy,      0.20,                   inv_gamma_pdf, 0.1,   2;
    stderr dc,      0.20,                   inv_gamma_pdf, 0.1,   2;
    stderr dinve,   0.20,                   inv_gamma_pdf, 0.1,   2;
    stderr labobs,  0.20,                   inv_gamma_pdf, 0.1,   2;
    stderr pinfobs, 0.20,                   inv_gamma_pdf, 0.1,   2;
    stderr dw,      0.20,                   inv_gamma_pdf, 0.1,   2;
    stderr robs,    0.20,                   inv_gamma_pdf, 0.1,   2;
    crhoa,          0.95,    0.01,  0.9999, beta_pdf,      0.5,   0.2;
    crhob,          0.70,    0.01,  0.9999, beta_pdf,      0.5,   0.2;
    crhog,          0.46,    0.01,  0.9999, beta_pdf,      0.5,   0.2;
    crhoqs,         0.74,    0.01,  0.9999, beta_pdf,      0.5,   0.2;
    crhoms,         0.46,    0.01,  0.9999, beta_pdf,      0.5,   0.2;
    crhopinf,       0.39,    0.01,  0.9999, beta_pdf,      0.5,   0.2;
    crhow,          0.98,    0.001, 0.9999, beta_pdf,      0.5,   0.2;
    cmap,           0.58,    0.01,  0.9999, beta_pdf,      0.5,   0.2;
    cmaw,           0.61,    0.01,  0.9999, beta_pdf,      0.5,   0.2;
    csadjcost,      2.84,    2,     15,     normal_pdf,    4,     1.5;
    csigma,         1.23,    0.25,  3,      normal_pdf,    1.5,   0.375;
    chabb,          0.72,    0.001, 0.99,   beta_pdf,      0.7,   0.1;
    cprobw,         0.79,    0.3,   0.95,   beta_pdf,      0.5,   0.1;
    csigl,          2.84,    0.25,  10,     normal_pdf,    2,     0.75;
    cprobp,         0.78,    0.5,   0.95,   beta_pdf,      0.5,   0.1;
    cindw,          0.44,    0.01,  0.99,   beta_pdf,      0.5,   0.15;
    cindp,          0.49,    0.01,  0.99,   beta_pdf,      0.5,   0.15;
    czcap,          0.26,    0.01,  1,      beta_pdf,      0.5,   0.15;
    cfc,            1.47,    1,     3,      normal_pdf,    1.25,  0.125;
    crpi,           1.80,    1,     3,      normal_pdf,    1.5,   0.25;
    crr,            0.83,    0.5,   0.975,  beta_pdf,      0.75,  0.1;
    cry,            0.15,    0.001, 0.5,    normal_pdf,    0.125, 0.05;
    crdy,           0.22,    0.001, 0.5,    normal_pdf,    0.125, 0.05;
    constepinf,     0.70,    0.1,   2,      gamma_pdf,     0.625, 0.1;
    constebeta,     0.74,    0.01,  2,      gamma_pdf,     0.25,  0.1;
    constelab,      1.29,    -10,   10,     normal_pdf,    0,     2;
    ctrend,         0.40,    0.1,   0.8,    normal_pdf,    0.4,   0.1;
    calfa,          0.24,    0.01,  1,      normal_pdf,    0.3,   0.05;
end;

varobs dy dc dinve labobs pinfobs dw robs;

// Row 71 is 1965Q1.
estimation(datafile='smets_wouters_data.csv', first_obs=71);

// Smets-Wouters on simulated data in which the investment and the two markup shocks do not exist
//
// The experiment of Filippo Ferroni, Stefano Grassi and Miguel Leon-Ledesma's paper on selecting
// structural innovations, section 4.2. Try: dsgejax select-shocks smets_wouters_simulated
//
// smets_wouters_simulated_data.csv holds 200 periods drawn from the calibration below, which is
// that of the paper's Tables 2 and 7. With -D inverse_gamma, all shocks are forced to exist.

@#define model_only = true
@#include "smets_wouters.mod"

// Every disturbance is an independent AR(1).
cmap = 0;  cmaw = 0;  cgy = 0;

ctrend = 0.4;       constebeta = 0.2;  czcap = 0.54;
csadjcost = 5.744;  chabb = 0.714;     csigma = 1.38;
cprobw = 0.701;     cprobp = 0.65;     cindw = 0.589;  cindp = 0.24;
crpi = 2.045;       crdy = 0.224;      cry = 0.087;    crr = 0.808;
crhoa = 0.958;      crhob = 0.218;     crhog = 0.976;  crhoqs = 0.71;
crhoms = 0.151;     crhopinf = 0.891;  crhow = 0.968;

@#define observed = ["y", "c", "invest", "w", "infl", "r", "hours"]
varobs y c invest w infl r hours;

shocks;
    var em;    stderr 0.25;
    var eqs;   stderr 0;
    var epinf; stderr 0;
    var ew;    stderr 0;
@#for series in observed
    var @{series}; stderr 0.08;
@#endfor
end;

// The true model. Solving it first also keeps its calibration from giving way to initial values.
stoch_simul(order=1, irf=0, nomoments, nofunctions) y infl r w;

estimated_params;
@#for shock in ["ea", "eb", "eg", "eqs", "em", "epinf", "ew"]
  @#ifdef inverse_gamma
    stderr @{shock}, 0.2, inv_gamma_pdf, 0.2, 5;
  @#else
    stderr @{shock}, 0.2, normal_pdf, 0.2, 5;
  @#endif
@#endfor
@#for series in observed
    stderr @{series}, 0.08, inv_gamma_pdf, 0.08, 2;
@#endfor
//  name       initial  lower  upper   prior       mean   sd
    crhoa,     0.9,     0.01,  0.9999, beta_pdf,   0.5,   0.2;
    crhob,     0.5,     0.01,  0.9999, beta_pdf,   0.5,   0.2;
    crhog,     0.9,     0.01,  0.9999, beta_pdf,   0.5,   0.2;
    crhoqs,    0.5,     0.01,  0.9999, beta_pdf,   0.5,   0.2;
    crhoms,    0.5,     0.01,  0.9999, beta_pdf,   0.5,   0.2;
    crhopinf,  0.5,     0.01,  0.9999, beta_pdf,   0.5,   0.2;
    crhow,     0.5,     0.001, 0.9999, beta_pdf,   0.5,   0.2;
    csadjcost, 4,       2,     15,     normal_pdf, 4,     1.5;
    chabb,     0.7,     0.001, 0.99,   beta_pdf,   0.7,   0.1;
    cprobw,    0.6,     0.3,   0.95,   beta_pdf,   0.5,   0.1;
    cindw,     0.5,     0.01,  0.99,   beta_pdf,   0.5,   0.15;
    cindp,     0.5,     0.01,  0.99,   beta_pdf,   0.5,   0.15;
    cprobp,    0.6,     0.5,   0.95,   beta_pdf,   0.5,   0.1;
    crpi,      1.5,     1,     3,      normal_pdf, 1.5,   0.25;
    crdy,      0.125,   0.001, 0.5,    normal_pdf, 0.125, 0.05;
    cry,       0.125,   0.001, 0.5,    normal_pdf, 0.125, 0.05;
    crr,       0.75,    0.5,   0.975,  beta_pdf,   0.75,  0.1;
    csigma,    1.5,     0.25,  3,      normal_pdf, 1.5,   0.375;
end;

estimation(datafile='smets_wouters_simulated_data.csv');

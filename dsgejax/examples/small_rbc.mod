// A real business cycle model in three lines, on simulated data in which its shock does not exist
//
// The toy model of Filippo Ferroni, Stefano Grassi and Miguel Leon-Ledesma's paper on selecting
// structural innovations, section 4.1: log utility, fixed labour and full depreciation, so that a
// constant share of output is saved. Try: dsgejax select-shocks small_rbc
//
// small_rbc_data.csv holds 100 periods drawn from the calibration below, and so is pure
// measurement error. With -D inverse_gamma, the shock is forced to exist.

var
    y      ${y}$         (long_name='Output')
    k      ${k}$         (long_name='Capital')
    z      ${z}$         (long_name='Productivity');

varexo
    e      ${\epsilon}$  (long_name='Productivity shock');

parameters
    alpha  ${\alpha}$    (long_name='Capital share')
    rho    ${\rho}$      (long_name='Persistence of productivity');

alpha = 0.33;
rho = 0.7;

model(linear);
    y = z + alpha*k(-1);
    k = y;
    z = rho*z(-1) + e;
end;

varobs y;

shocks;
    var e; stderr 0;
    var y; stderr 0.08;
end;

// The true model. Solving it first also keeps its calibration from giving way to initial values.
stoch_simul(order=1, irf=0, nomoments, nofunctions) y;

estimated_params;
    alpha,    normal_pdf,    0.3, 0.05;
    rho,      beta_pdf,      0.6, 0.2;
@#ifdef inverse_gamma
    stderr e, inv_gamma_pdf, 0.2, 5;
@#else
    stderr e, normal_pdf,    0.2, 5;
@#endif
    stderr y, inv_gamma_pdf, 0.2, 4;
end;

estimation(datafile='small_rbc_data.csv');

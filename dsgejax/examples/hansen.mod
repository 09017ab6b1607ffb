// Hansen (1985): the real business cycle model with indivisible labour, and HP-filtered US output
//
// Gary Hansen, "Indivisible Labor and the Business Cycle", Journal of Monetary Economics 16(3),
// 309-327, as calibrated by Meyer-Gohde and Neuhoff (2015). Utility is log c - psi*l. Variables
// are percentage deviations from the steady state, so neither psi nor steady-state hours appear.
//
// hansen_data.csv holds 100 times the log of US real GDP per head, 1959Q1-2009Q3, from the public-domain
// data set macrodata of statsmodels (BEA and Census Bureau series). The observable y is its
// HP(1600) cycle, so say that the model is to be filtered too:
//
//     dsgejax arma hansen --process z --hp-filter 1600

var
    y  ${y}$  (long_name='Output')
    c  ${c}$  (long_name='Consumption')
    i  ${i}$  (long_name='Investment')
    l  ${l}$  (long_name='Hours')
    k  ${k}$  (long_name='Capital')
    z  ${z}$  (long_name='Productivity');

varexo
    e  ${\varepsilon}$  (long_name='Productivity shock');

parameters
    alpha  ${\alpha}$  (long_name='Capital share')
    delta  ${\delta}$  (long_name='Depreciation rate')
    R      ${\bar R}$  (long_name='Gross real interest rate')
    rho    ${\rho}$    (long_name='Persistence of productivity');

alpha = 0.36;  delta = 0.025;  R = 1.01;  rho = 0.95;

model(linear);
    # rental = R - 1 + delta;
    # i_y    = delta * alpha / rental;

    [name='Production']
    y = z + alpha*k(-1) + (1 - alpha)*l;
    [name='Resource constraint']
    y = (1 - i_y)*c + i_y*i;
    [name='Capital accumulation']
    k = (1 - delta)*k(-1) + delta*i;
    [name='Labour supply']
    c = y - l;
    [name='Euler equation']
    c = c(+1) - rental/R * (y(+1) - k);
    [name='Productivity']
    z = rho*z(-1) + e;
end;

shocks;
    var e; stderr 0.712;
end;

estimated_params;
//  name      initial  lower   upper
    rho,      0.95,    -0.999, 0.999;
    stderr e, 0.712,   0.01,   10;
end;

varobs y;

estimation(datafile='hansen_data.csv');

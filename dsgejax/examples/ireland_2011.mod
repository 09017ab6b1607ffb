// Ireland (2011): a small New Keynesian model with four shocks for three series, 1983Q1-2004Q4
//
// Peter Ireland, "A New Keynesian Perspective on the Great Recession", Journal of Money, Credit
// and Banking 43(1), 31-54, as Pagan and Robinson (2022, section 4.1) state it.
//
// Variables are log deviations from a balanced growth path, at quarterly rates and not in percent.
// The calibration is Ireland's estimate. There are no priors: estimation maximises the likelihood.
//
// The data are not Ireland's, which run to 2009Q4. The file holds output growth, inflation, the
// funds rate and hours (y) of Smets and Wouters (2007), divided by 100.

var
    g       ${g}$        (long_name='Output growth')
    pi      ${\pi}$      (long_name='Inflation')
    r       ${r}$        (long_name='Nominal interest rate')
    y       ${y}$        (long_name='Output relative to technology, and hours')
    q       ${q}$        (long_name='Efficient output')
    x       ${x}$        (long_name='Output gap')
    lambda  ${\lambda}$  (long_name='Marginal utility')
    a       ${a}$        (long_name='Preference')
    e       ${e}$        (long_name='Cost push')
;

varexo
    eps_a  ${\varepsilon_a}$  (long_name='Preference shock')
    eps_e  ${\varepsilon_e}$  (long_name='Cost-push shock')
    eps_z  ${\varepsilon_z}$  (long_name='Technology shock')
    eps_r  ${\varepsilon_r}$  (long_name='Monetary shock')
;

parameters
    z       ${z}$         (long_name='Gross growth of technology')
    beta    ${\beta}$     (long_name='Discount factor')
    gamma   ${\gamma}$    (long_name='Habit')
    alpha   ${\alpha}$    (long_name='Indexation of prices')
    psi     ${\psi}$      (long_name='Slope of the Phillips curve')
    rho_pi  ${\rho_\pi}$  (long_name='Policy response to inflation')
    rho_g   ${\rho_g}$    (long_name='Policy response to growth')
    rho_a   ${\rho_a}$    (long_name='Persistence of preferences')
    rho_e   ${\rho_e}$    (long_name='Persistence of the cost push')
;

z = 1.00458305;
beta = 0.99870884;
gamma = 0.3904;
alpha = 0;
psi = 0.1;
rho_pi = 0.4153;
rho_g = 0.127;
rho_a = 0.9797;
rho_e = 0;

model(linear);
    [name='Marginal utility']
    (z - beta*gamma)*(z - gamma)*lambda = gamma*z*y(-1) - (z^2 + beta*gamma^2)*y + beta*gamma*z*y(+1)
        + (z - beta*gamma*rho_a)*(z - gamma)*a - gamma*z*eps_z;

    [name='Euler equation']
    lambda = r + lambda(+1) - pi(+1);

    [name='Phillips curve']
    (1 + beta*alpha)*pi = alpha*pi(-1) + beta*pi(+1) + psi*(a - lambda) + e;

    [name='Policy rule']
    r = r(-1) + rho_pi*pi + rho_g*g + eps_r;

    [name='Output growth']
    g = y - y(-1) + eps_z;

    [name='Efficient output']
    (z^2 + beta*gamma^2)*q = gamma*z*q(-1) + beta*gamma*z*q(+1)
        + beta*gamma*(z - gamma)*(1 - rho_a)*a - gamma*z*eps_z;

    x = y - q;
    a = rho_a*a(-1) + eps_a;
    e = rho_e*e(-1) + eps_e;
end;

shocks;
    var eps_a; stderr 0.0868;
    var eps_e; stderr 0.0017;
    var eps_z; stderr 0.0095;
    var eps_r; stderr 0.0014;
end;

estimated_params;
    gamma,        0.3904, 0, 1;
    alpha,        0,      0, 1;
    rho_pi,       0.4153, 0, 3;
    rho_g,        0.127,  0, 3;
    rho_a,        0.9797, 0, 0.9999;
    rho_e,        0,      0, 0.9999;
    stderr eps_a, 0.0868, 0, 1;
    stderr eps_e, 0.0017, 0, 1;
    stderr eps_z, 0.0095, 0, 1;
    stderr eps_r, 0.0014, 0, 1;
end;

varobs g pi r;

estimation(datafile='ireland_2011_data.csv', prefilter=1, mh_replic=0);

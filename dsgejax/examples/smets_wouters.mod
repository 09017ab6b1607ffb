// Smets and Wouters (2007): a medium-scale New Keynesian model of the US, 1966Q1-2004Q4
//
// Frank Smets and Rafael Wouters, "Shocks and Frictions in US Business Cycles: A Bayesian DSGE
// Approach", American Economic Review 97(3), 586-606. Equation numbers are the paper's.
//
// Variables are percentage deviations from a balanced growth path. Estimated parameters, shocks
// and observables have the names that the authors gave them, so their estimates can be loaded.
// smets_wouters_data.csv holds their data, 1947Q3-2004Q4.

var
    y          ${y}$               (long_name='Output')
    c          ${c}$               (long_name='Consumption')
    invest     ${i}$               (long_name='Investment')
    hours      ${l}$               (long_name='Hours')
    q          ${q}$               (long_name='Value of capital')
    k          ${k}$               (long_name='Installed capital')
    k_used     ${k^s}$             (long_name='Capital services')
    z          ${z}$               (long_name='Capital utilisation')
    rk         ${r^k}$             (long_name='Rental rate of capital')
    w          ${w}$               (long_name='Real wage')
    markup     ${\mu^p}$           (long_name='Price markup')
    infl       ${\pi}$             (long_name='Inflation')
    r          ${r}$               (long_name='Nominal interest rate')

    y_flex       ${y^*}$           (long_name='Potential output')
    c_flex       ${c^*}$           (long_name='Consumption, flexible prices')
    invest_flex  ${i^*}$           (long_name='Investment, flexible prices')
    hours_flex   ${l^*}$           (long_name='Hours, flexible prices')
    q_flex       ${q^*}$           (long_name='Value of capital, flexible prices')
    k_flex       ${k^*}$           (long_name='Installed capital, flexible prices')
    k_used_flex  ${k^{s*}}$        (long_name='Capital services, flexible prices')
    z_flex       ${z^*}$           (long_name='Capital utilisation, flexible prices')
    rk_flex      ${r^{k*}}$        (long_name='Rental rate, flexible prices')
    w_flex       ${w^*}$           (long_name='Real wage, flexible prices')
    r_flex       ${r^*}$           (long_name='Natural real interest rate')

    u_tech     ${\varepsilon^a}$   (long_name='Productivity')
    u_risk     ${\varepsilon^b}$   (long_name='Risk premium disturbance')
    u_spend    ${\varepsilon^g}$   (long_name='Exogenous spending')
    u_invest   ${\varepsilon^i}$   (long_name='Investment-specific technology')
    u_policy   ${\varepsilon^r}$   (long_name='Monetary policy disturbance')
    u_price    ${\varepsilon^p}$   (long_name='Price markup disturbance')
    u_wage     ${\varepsilon^w}$   (long_name='Wage markup disturbance')
    news_price ${\tilde\eta^p}$    (long_name='Price markup innovation')
    news_wage  ${\tilde\eta^w}$    (long_name='Wage markup innovation')

    dy         ${\Delta y}$        (long_name='Output growth')
    dc         ${\Delta c}$        (long_name='Consumption growth')
    dinve      ${\Delta i}$        (long_name='Investment growth')
    dw         ${\Delta w}$        (long_name='Real wage growth')
    labobs     ${l^{obs}}$         (long_name='Hours worked')
    pinfobs    ${\pi^{obs}}$       (long_name='GDP price inflation')
    robs       ${r^{obs}}$         (long_name='Federal funds rate');

varexo
    ea         ${\eta^a}$          (long_name='Productivity shock')
    eb         ${\eta^b}$          (long_name='Risk premium shock')
    eg         ${\eta^g}$          (long_name='Spending shock')
    eqs        ${\eta^i}$          (long_name='Investment shock')
    em         ${\eta^r}$          (long_name='Monetary policy shock')
    epinf      ${\eta^p}$          (long_name='Price markup shock')
    ew         ${\eta^w}$          (long_name='Wage markup shock');

parameters
    csigma     ${\sigma_c}$        (long_name='Inverse elasticity of intertemporal substitution')
    chabb      ${\lambda}$         (long_name='Habit')
    csigl      ${\sigma_l}$        (long_name='Inverse elasticity of labour supply')
    calfa      ${\alpha}$          (long_name='Capital share')
    cfc        ${\Phi}$            (long_name='One plus the share of fixed costs')
    csadjcost  ${\varphi}$         (long_name='Investment adjustment cost')
    czcap      ${\psi}$            (long_name='Utilisation cost')
    cprobp     ${\xi_p}$           (long_name='Price stickiness')
    cprobw     ${\xi_w}$           (long_name='Wage stickiness')
    cindp      ${\iota_p}$         (long_name='Price indexation')
    cindw      ${\iota_w}$         (long_name='Wage indexation')
    crr        ${\rho}$            (long_name='Interest rate smoothing')
    crpi       ${r_\pi}$           (long_name='Policy response to inflation')
    cry        ${r_y}$             (long_name='Policy response to the output gap')
    crdy       ${r_{\Delta y}}$    (long_name='Policy response to the change in the gap')
    ctrend     ${\bar\gamma}$      (long_name='Trend growth, percent a quarter')
    constepinf ${\bar\pi}$         (long_name='Steady-state inflation, percent a quarter')
    constebeta ${100(\beta^{-1}-1)}$ (long_name='Discount rate, percent a quarter')
    constelab  ${\bar l}$          (long_name='Steady-state hours')
    crhoa      ${\rho_a}$          (long_name='Persistence of productivity')
    crhob      ${\rho_b}$          (long_name='Persistence of the risk premium')
    crhog      ${\rho_g}$          (long_name='Persistence of spending')
    crhoqs     ${\rho_i}$          (long_name='Persistence of investment technology')
    crhoms     ${\rho_r}$          (long_name='Persistence of the policy disturbance')
    crhopinf   ${\rho_p}$          (long_name='Persistence of the price markup')
    crhow      ${\rho_w}$          (long_name='Persistence of the wage markup')
    cmap       ${\mu_p}$           (long_name='Moving average of the price markup')
    cmaw       ${\mu_w}$           (long_name='Moving average of the wage markup')
    cgy        ${\rho_{ga}}$       (long_name='Response of spending to productivity')

    delta         ${\delta}$       (long_name='Depreciation rate')
    g_share       ${g_y}$          (long_name='Share of exogenous spending in output')
    wage_markup   ${\phi_w}$       (long_name='Steady-state wage markup')
    kimball_goods ${\epsilon_p}$   (long_name='Curvature of the goods aggregator')
    kimball_hours ${\epsilon_w}$   (long_name='Curvature of the labour aggregator');

// Fixed in the paper.
delta = 0.025;  g_share = 0.18;  wage_markup = 1.5;  kimball_goods = 10;  kimball_hours = 10;

// The others are calibrated to the authors' posterior mode, rounded.
csigma = 1.40;   chabb = 0.71;       csigl = 1.92;
calfa = 0.19;    cfc = 1.61;         csadjcost = 5.49;   czcap = 0.55;
cprobp = 0.66;   cprobw = 0.74;      cindp = 0.23;       cindw = 0.59;
crr = 0.82;      crpi = 2.03;        cry = 0.08;         crdy = 0.22;
ctrend = 0.43;   constepinf = 0.82;  constebeta = 0.16;  constelab = -0.10;
crhoa = 0.96;    crhob = 0.18;       crhog = 0.98;       crhoqs = 0.71;   crhoms = 0.13;
crhopinf = 0.90; crhow = 0.97;       cmap = 0.74;        cmaw = 0.89;     cgy = 0.53;

model(linear);
    // The balanced growth path.
    # growth   = 1 + ctrend/100;
    # discount = growth^(1 - csigma) / (1 + constebeta/100);  // beta gamma^(1 - sigma_c)
    # rk_ss    = growth/discount - (1 - delta);
    # w_ss     = (1 - calfa) * ((calfa/rk_ss)^calfa / cfc)^(1/(1 - calfa));
    # k_y      = cfc * (calfa/(1 - calfa) * w_ss/rk_ss)^(1 - calfa);
    # i_y      = (growth - 1 + delta) * k_y;
    # c_y      = 1 - g_share - i_y;
    # z_y      = rk_ss * k_y;
    # wages_c  = (1 - calfa)/calfa * z_y / (wage_markup * c_y);

    // The coefficients of the log-linear equations, named as in the paper.
    # habit = chabb/growth;
    # c1  = habit/(1 + habit);
    # c2  = (csigma - 1) * wages_c / (csigma * (1 + habit));
    # c3  = (1 - habit) / (csigma * (1 + habit));
    # i1  = 1/(1 + discount);
    # i2  = i1 / (growth^2 * csadjcost);
    # q1  = (1 - delta) / (rk_ss + 1 - delta);
    # z1  = (1 - czcap)/czcap;
    # k1  = (1 - delta)/growth;
    # k2  = (1 - k1) * growth^2 * csadjcost;
    # pi1 = cindp / (1 + discount*cindp);
    # pi2 = discount / (1 + discount*cindp);
    # pi3 = (1 - discount*cprobp) * (1 - cprobp)
            / ((1 + discount*cindp) * cprobp * ((cfc - 1)*kimball_goods + 1));
    # w1  = 1/(1 + discount);
    # w2  = (1 + discount*cindw) * w1;
    # w3  = cindw * w1;
    # w4  = w1 * (1 - discount*cprobw) * (1 - cprobw)
            / (cprobw * ((wage_markup - 1)*kimball_hours + 1));

    // As in the authors' estimation, u_risk is scaled to enter consumption with a coefficient of
    // one, and k2 lacks the factor 1 + discount that the paper prints.

    [name='Resource constraint (1)']
    y = c_y*c + i_y*invest + z_y*z + u_spend;
    [name='Consumption (2)']
    c = c1*c(-1) + (1 - c1)*c(+1) + c2*(hours - hours(+1)) - c3*(r - infl(+1)) + u_risk;
    [name='Investment (3)']
    invest = i1*invest(-1) + (1 - i1)*invest(+1) + i2*q + u_invest;
    [name='Value of capital (4)']
    q = q1*q(+1) + (1 - q1)*rk(+1) - (r - infl(+1)) + u_risk/c3;
    [name='Production (5)']
    y = cfc * (calfa*k_used + (1 - calfa)*hours + u_tech);
    [name='Capital services (6)']
    k_used = k(-1) + z;
    [name='Utilisation (7)']
    z = z1*rk;
    [name='Capital accumulation (8)']
    k = k1*k(-1) + (1 - k1)*invest + k2*u_invest;
    [name='Price markup (9)']
    markup = calfa*(k_used - hours) + u_tech - w;
    [name='Phillips curve (10)']
    infl = pi1*infl(-1) + pi2*infl(+1) - pi3*markup + u_price;
    [name='Rental rate (11)']
    rk = w - (k_used - hours);
    [name='Wages (12, 13)']
    w = w1*w(-1) + (1 - w1)*(w(+1) + infl(+1)) - w2*infl + w3*infl(-1)
        - w4*(w - csigl*hours - (c - habit*c(-1))/(1 - habit)) + u_wage;
    [name='Policy rule (14)']
    r = crr*r(-1) + (1 - crr)*(crpi*infl + cry*(y - y_flex))
        + crdy*((y - y_flex) - (y(-1) - y_flex(-1))) + u_policy;

    // The same economy with flexible prices and wages and constant markups.
    [name='Resource constraint, flexible']
    y_flex = c_y*c_flex + i_y*invest_flex + z_y*z_flex + u_spend;
    [name='Consumption, flexible']
    c_flex = c1*c_flex(-1) + (1 - c1)*c_flex(+1) + c2*(hours_flex - hours_flex(+1))
             - c3*r_flex + u_risk;
    [name='Investment, flexible']
    invest_flex = i1*invest_flex(-1) + (1 - i1)*invest_flex(+1) + i2*q_flex + u_invest;
    [name='Value of capital, flexible']
    q_flex = q1*q_flex(+1) + (1 - q1)*rk_flex(+1) - r_flex + u_risk/c3;
    [name='Production, flexible']
    y_flex = cfc * (calfa*k_used_flex + (1 - calfa)*hours_flex + u_tech);
    [name='Capital services, flexible']
    k_used_flex = k_flex(-1) + z_flex;
    [name='Utilisation, flexible']
    z_flex = z1*rk_flex;
    [name='Capital accumulation, flexible']
    k_flex = k1*k_flex(-1) + (1 - k1)*invest_flex + k2*u_invest;
    [name='Labour demand, flexible']
    w_flex = calfa*(k_used_flex - hours_flex) + u_tech;
    [name='Rental rate, flexible']
    rk_flex = w_flex - (k_used_flex - hours_flex);
    [name='Labour supply, flexible']
    w_flex = csigl*hours_flex + (c_flex - habit*c_flex(-1))/(1 - habit);

    // Disturbances. The two innovations are copied into variables for their moving averages.
    u_tech   = crhoa*u_tech(-1) + ea;
    u_risk   = crhob*u_risk(-1) + eb;
    u_spend  = crhog*u_spend(-1) + eg + cgy*ea;
    u_invest = crhoqs*u_invest(-1) + eqs;
    u_policy = crhoms*u_policy(-1) + em;
    u_price  = crhopinf*u_price(-1) + news_price - cmap*news_price(-1);
    u_wage   = crhow*u_wage(-1) + news_wage - cmaw*news_wage(-1);
    news_price = epinf;
    news_wage  = ew;

    // Measurement (15).
    dy      = ctrend + y - y(-1);
    dc      = ctrend + c - c(-1);
    dinve   = ctrend + invest - invest(-1);
    dw      = ctrend + w - w(-1);
    labobs  = constelab + hours;
    pinfobs = constepinf + infl;
    robs    = 100*((1 + constepinf/100)*growth/discount - 1) + r;
end;

steady_state_model;
    dy = ctrend;  dc = ctrend;  dinve = ctrend;  dw = ctrend;
    labobs  = constelab;
    pinfobs = constepinf;
    robs    = 100*((1 + constepinf/100) * (1 + constebeta/100) * (1 + ctrend/100)^csigma - 1);
end;

shocks;
    var ea;    stderr 0.45;
    var eb;    stderr 0.24;
    var eg;    stderr 0.52;
    var eqs;   stderr 0.45;
    var em;    stderr 0.24;
    var epinf; stderr 0.14;
    var ew;    stderr 0.24;
end;

// The examples that build on this model include the file up to here.
@#ifndef model_only

estimated_params;
//  name          initial    lower  upper   prior          mean   sd
    stderr ea,    0.4618,    0.01,  3,      inv_gamma_pdf, 0.1,   2;
    stderr eb,    0.1818513, 0.025, 5,      inv_gamma_pdf, 0.1,   2;
    stderr eg,    0.609,     0.01,  3,      inv_gamma_pdf, 0.1,   2;
    stderr eqs,   0.46017,   0.01,  3,      inv_gamma_pdf, 0.1,   2;
    stderr em,    0.2397,    0.01,  3,      inv_gamma_pdf, 0.1,   2;
    stderr epinf, 0.1455,    0.01,  3,      inv_gamma_pdf, 0.1,   2;
    stderr ew,    0.2089,    0.01,  3,      inv_gamma_pdf, 0.1,   2;
    crhoa,        0.9676,    0.01,  0.9999, beta_pdf,      0.5,   0.2;
    crhob,        0.2703,    0.01,  0.9999, beta_pdf,      0.5,   0.2;
    crhog,        0.993,     0.01,  0.9999, beta_pdf,      0.5,   0.2;
    crhoqs,       0.5724,    0.01,  0.9999, beta_pdf,      0.5,   0.2;
    crhoms,       0.3,       0.01,  0.9999, beta_pdf,      0.5,   0.2;
    crhopinf,     0.8692,    0.01,  0.9999, beta_pdf,      0.5,   0.2;
    crhow,        0.9546,    0.001, 0.9999, beta_pdf,      0.5,   0.2;
    cmap,         0.7652,    0.01,  0.9999, beta_pdf,      0.5,   0.2;
    cmaw,         0.8936,    0.01,  0.9999, beta_pdf,      0.5,   0.2;
    csadjcost,    6.3325,    2,     15,     normal_pdf,    4,     1.5;
    csigma,       1.2312,    0.25,  3,      normal_pdf,    1.5,   0.375;
    chabb,        0.7205,    0.001, 0.99,   beta_pdf,      0.7,   0.1;
    cprobw,       0.7937,    0.3,   0.95,   beta_pdf,      0.5,   0.1;
    csigl,        2.8401,    0.25,  10,     normal_pdf,    2,     0.75;
    cprobp,       0.7813,    0.5,   0.95,   beta_pdf,      0.5,   0.1;
    cindw,        0.4425,    0.01,  0.99,   beta_pdf,      0.5,   0.15;
    cindp,        0.3291,    0.01,  0.99,   beta_pdf,      0.5,   0.15;
    czcap,        0.2648,    0.01,  1,      beta_pdf,      0.5,   0.15;
    cfc,          1.4672,    1,     3,      normal_pdf,    1.25,  0.125;
    crpi,         1.7985,    1,     3,      normal_pdf,    1.5,   0.25;
    crr,          0.8258,    0.5,   0.975,  beta_pdf,      0.75,  0.1;
    cry,          0.0893,    0.001, 0.5,    normal_pdf,    0.125, 0.05;
    crdy,         0.2239,    0.001, 0.5,    normal_pdf,    0.125, 0.05;
    constepinf,   0.7,       0.1,   2,      gamma_pdf,     0.625, 0.1;
    constebeta,   0.742,     0.01,  2,      gamma_pdf,     0.25,  0.1;
    constelab,    1.2918,    -10,   10,     normal_pdf,    0,     2;
    ctrend,       0.3982,    0.1,   0.8,    normal_pdf,    0.4,   0.1;
    cgy,          0.05,      0.01,  2,      normal_pdf,    0.5,   0.25;
    calfa,        0.24,      0.01,  1,      normal_pdf,    0.3,   0.05;
end;

varobs dy dc dinve labobs pinfobs dw robs;

// Row 75 is 1966Q1. The filter starts from the stationary distribution.
estimation(datafile='smets_wouters_data.csv', first_obs=75);

@#endif

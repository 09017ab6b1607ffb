// The equilibrium conditions of section 4 of Del Negro and Schorfheide (2008), divided by
// technology. The dispersion of prices and wages is left out: it vanishes to first order.

var y c i L k kbar u rk q w mc xi infl R gz x price_drift wage_drift Np Dp Nw Dw z phi markup g
    output_growth hours labour_share inflation interest;
varexo e_z e_phi e_markup e_g e_r;
parameters alpha zeta_p iota_p s2 h a2 nu_l zeta_w iota_w r_star psi_1 psi_2 rho_r pi_star gam
    lambda_f g_star l_adj delta lambda_w rho_z rho_phi rho_markup rho_g
    markup_unit growth beta target rental y_bar phi_bar;

model;
    # S = s2/2*(x - growth)^2;
    # cost = rental*(u - 1) + a2/2*(u - 1)^2;
    # next_cost = rental*(u(+1) - 1) + a2/2*(u(+1) - 1)^2;
    # pricing = beta*xi(+1)/(xi*gz(+1));
    # eps_p = (1 + lambda_f)/lambda_f;
    # eps_w = (1 + lambda_w)/lambda_w;

    gz = growth*exp(z/100);
    y = k^alpha*L^(1 - alpha);
    k/L = alpha/(1 - alpha)*w/rk;
    mc = (rk/alpha)^alpha*(w/(1 - alpha))^(1 - alpha);
    xi = 1/(c - h*c(-1)/gz) - beta*h/(c(+1)*gz(+1) - h*c);
    1 = pricing*R/infl(+1);
    k = u*kbar(-1)/gz;
    rk = rental + a2*(u - 1);
    x = gz*i/i(-1);
    kbar = (1 - delta)*kbar(-1)/gz + (1 - S)*i;
    1 = q*(1 - S - s2*(x - growth)*x) + pricing*q(+1)*s2*(x(+1) - growth)*x(+1)^2;
    q = pricing*(rk(+1)*u(+1) - next_cost + (1 - delta)*q(+1));
    c + i + cost*kbar(-1)/gz = y/((1 + g_star)*exp(g/100));
    R/(target*growth/beta) = (R(-1)/(target*growth/beta))^rho_r
        * ((infl/target)^psi_1*(y/y_bar)^psi_2)^(1 - rho_r) * exp(e_r/100);

    // Those who reset a price or a wage choose a ratio of two discounted sums.
    price_drift = infl(-1)^iota_p*target^(1 - iota_p)/infl;
    Np = xi*y*mc*(1 + lambda_f*exp(markup_unit*markup/100))
         + beta*zeta_p*price_drift(+1)^(-eps_p)*Np(+1);
    Dp = xi*y + beta*zeta_p*price_drift(+1)^(1 - eps_p)*Dp(+1);
    1 = (1 - zeta_p)*(Np/Dp)^(-1/lambda_f) + zeta_p*price_drift^(-1/lambda_f);
    wage_drift = (infl(-1)*gz(-1))^iota_w*(target*growth)^(1 - iota_w)/(infl*gz)*w(-1)/w;
    Nw = (1 + lambda_w)*phi_bar*exp(phi/100)*L^(1 + nu_l)
         + beta*zeta_w*wage_drift(+1)^(-eps_w*(1 + nu_l))*Nw(+1);
    Dw = xi*w*L + beta*zeta_w*wage_drift(+1)^(1 - eps_w)*Dw(+1);
    1 = (1 - zeta_w)*(Nw/Dw)^(-1/(lambda_w*(1 + eps_w*nu_l))) + zeta_w*wage_drift^(-1/lambda_w);

    z = rho_z*z(-1) + e_z;
    phi = rho_phi*phi(-1) + e_phi;
    markup = rho_markup*markup(-1) + e_markup;
    g = rho_g*g(-1) + e_g;

    output_growth = 100*log(gz*y/y(-1));
    hours = l_adj + 100*log(L);
    labour_share = 100*log(w*L/y);
    inflation = 400*log(infl);
    interest = 400*log(R);
end;

steady_state_model;
    growth = exp(gam/400);  beta = exp(-r_star/400);  target = exp(pi_star/400);
    rental = growth/beta - 1 + delta;
    gz = growth;  x = growth;  infl = target;  R = target*growth/beta;  rk = rental;
    L = 1;  u = 1;  q = 1;  price_drift = 1;  wage_drift = 1;
    mc = 1/(1 + lambda_f);
    k = (alpha*mc/rk)^(1/(1 - alpha));
    y = k^alpha;  y_bar = y;
    w = (1 - alpha)*mc*y;
    kbar = growth*k;
    i = kbar - (1 - delta)*k;
    c = y/(1 + g_star) - i;
    xi = (growth - beta*h)/((growth - h)*c);
    phi_bar = xi*w/(1 + lambda_w);
    Np = xi*y/(1 - beta*zeta_p);  Dp = Np;
    Nw = xi*w/(1 - beta*zeta_w);  Dw = Nw;
    output_growth = gam/4;  hours = l_adj;  labour_share = 100*log(w/y);
    inflation = pi_star;  interest = 400*log(R);
end;

varobs output_growth hours labour_share inflation interest;

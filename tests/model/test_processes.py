import numpy as np

from dsgejax.model.processes import parameter_roles
from dsgejax.modfile import parse_model

TEXT = """
var y r a m news s g; varexo ea em es eg er;
parameters beta smooth rho_a spill ma rho_m s1 s2 rho_g g_bar scale_r;
beta = 0.9; smooth = 0.6; rho_a = 0.8; spill = 0; ma = 0.3; rho_m = 0.5;
s1 = 1.2; s2 = -0.4; rho_g = 0.7; g_bar = 2; scale_r = 0.2;
model;
  y = beta*y(+1) - r + rho_a*a + m + s + log(g/g_bar);
  r = smooth*r(-1) + (1 - smooth)*y + scale_r*er;
  a = rho_a*a(-1) + ea;
  m = rho_m*m(-1) + news - ma*news(-1) + spill*ea;
  news = em;
  s = s1*s(-1) + s2*s(-2) + es;
  log(g) = (1 - rho_g)*log(g_bar) + rho_g*log(g(-1)) + eg;
end;
steady_state_model; g = g_bar; end;
varobs y;
"""


def test_roles_are_read_off_the_equations():
    model = parse_model(TEXT)
    noise = {"stderr ea": 1.0, "stderr y": 0.1, "corr ea, em": 0.0}
    values = {name: model.calibration[name] for name in model.parameters} | noise
    roles = parameter_roles(model, tuple(values), np.array(list(values.values())))
    assert set(values) - set(roles.processes) == {"beta", "smooth", "g_bar", "stderr y"}
    assert roles.autocorrelations == ("smooth", "rho_a", "rho_m", "rho_g")
    assert roles.scales == ("scale_r", "stderr ea", "stderr y")

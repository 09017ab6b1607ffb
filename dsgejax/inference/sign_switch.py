"""The public path of the sign-switch kernel."""

from dsgejax.sampling.mcmc.sign_switch import (
    SignSwitchInfo,
    SignSwitchState,
    as_top_level_api,
    build_kernel,
    init,
)

__all__ = ["SignSwitchInfo", "SignSwitchState", "as_top_level_api", "build_kernel", "init"]

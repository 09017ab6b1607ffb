def explain_equations(model, status):
    return None

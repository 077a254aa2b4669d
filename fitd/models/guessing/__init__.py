"""Tools that guess starts from data, with numpy alone."""

"""What makes residuals of a plan: stages that the compiled loop calls."""

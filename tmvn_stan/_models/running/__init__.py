"""What both engines share in running a fit: settings, results and the check on integrals."""

"""Tables, plots, reports and files made from fits."""

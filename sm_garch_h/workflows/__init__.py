"""Many fits: rolling forecasts, panels, order selection and the bootstrap."""

"""Settings, the study file and the study built from them."""

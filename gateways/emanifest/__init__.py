"""EPA's e-Manifest billing services, over REST."""

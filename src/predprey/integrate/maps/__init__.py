"""Maps, seasons and pulses, each seen as the map from one period to the next."""

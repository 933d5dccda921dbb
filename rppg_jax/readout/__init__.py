"""From waveforms to rates, beats and confidence."""

"""Face videos with known vitals."""

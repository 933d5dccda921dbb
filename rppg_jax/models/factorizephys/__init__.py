"""FactorizePhys (Joshi, Agaian and Cho 2024): a narrow 3D network with attention by matrix factorisation."""

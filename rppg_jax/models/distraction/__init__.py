"""Inverse-attention denoising (Nowara, McDuff and Veeraraghavan, "The Benefit of Distraction")."""

"""The local page of `rppg-jax live --web`, and its server. The page only shows; all measuring is done here."""

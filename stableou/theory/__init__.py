"""The paper's limit theory: the norming, the information and the mixed-normal law."""

"""The ways to choose the access level ν and the rate R_s."""

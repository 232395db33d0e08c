"""Every built-in policy, a family to a file. `catalog` lists them and `factory` builds them."""

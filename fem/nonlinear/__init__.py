"""Follow a `path` of strains and stresses by `newton`'s method, in `steps`, on either back end."""

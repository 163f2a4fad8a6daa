load_from:
  - python_module:
      module_name: tcg_indices.definitions
      location_name: tcg-indices

"""The isothermal CSTR of Srinivasan, François and Bonvin: A + B -> C and 2B -> D."""

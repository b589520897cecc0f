"""Tables, their encoding, and the setups that draw samples from them."""

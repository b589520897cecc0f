"""Tables, figures and the page. It reads the store and computes no posterior."""

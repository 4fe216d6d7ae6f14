"""An American call or put on one asset, by explicit lattices. `auto` tries them first; no request can name them."""

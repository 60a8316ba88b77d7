# A precompiled module that relies on its program for the loader.
use Pool:from<native>;

sub pool-type() is export { Pool }

# A precompiled module that brings in the loader itself.
use Pool::Loader;
use Pool:from<native>;

sub pool-type() is export { Pool }

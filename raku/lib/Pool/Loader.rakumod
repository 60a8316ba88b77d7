# Makes `use Pool:from<native>` work. Rakudo's own repositories answer only for Raku, so loading this
# module puts one at the end of the chain that answers for Pool, with the same module as `use Pool`.
#
# Rakudo hands RAKUDO_OPT, but not -M, to the process that precompiles a module. So a module needs its own
# `use Pool::Loader` or RAKUDO_OPT, and this file must be precompiled before RAKUDO_OPT names it.

#| The repository that answers for C<Pool:from<native>>.
class Pool::Loader does CompUnit::Repository {
    method need(CompUnit::DependencySpecification:D $spec, |rest --> CompUnit:D) {
        return $*REPO.need(as-raku($spec)) if is-pool($spec);
        return self.next-repo.need($spec, |rest) if self.next-repo;
        X::CompUnit::UnsatisfiedDependency.new(:specification($spec)).throw
    }

    method resolve(CompUnit::DependencySpecification:D $spec --> CompUnit) {
        is-pool($spec) ?? $*REPO.resolve(as-raku($spec)) !! self.next-repo ?? self.next-repo.resolve($spec) !! CompUnit
    }

    method load(IO::Path:D $file --> CompUnit:D) {
        self.next-repo ?? self.next-repo.load($file) !! die "Could not find $file in:\n" ~ $*REPO.repo-chain.join("\n").indent(4)
    }

    method loaded(--> Iterable:D) { () }

    method id(--> Str:D) { 'Pool::Loader' }

    # A process that precompiles a module gets the chain as these specs, and knows only Rakudo's own kinds.
    # This one stands for a repository that holds nothing.
    method path-spec(--> Str:D) { 'file#/dev/null/pool-loader' }

    multi method Str(Pool::Loader:D: --> Str:D) { self.id }

    sub is-pool(CompUnit::DependencySpecification:D $spec --> Bool:D) { $spec.from eq 'native' && $spec.short-name eq 'Pool' }

    sub as-raku(CompUnit::DependencySpecification:D $spec --> CompUnit::DependencySpecification:D) {
        CompUnit::DependencySpecification.new(:short-name($spec.short-name))
    }
}

sub EXPORT(--> Map:D) {
    my CompUnit::Repository @chain = $*REPO.repo-chain;
    @chain.tail.next-repo = Pool::Loader.new unless @chain.grep(Pool::Loader);
    Map.new
}

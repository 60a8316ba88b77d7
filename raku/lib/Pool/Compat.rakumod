# Makes `use` find Pool's replacements for other modules. Each is the file of the same path under Pool/Compat/.
#
# That directory joins the chain as one of Rakudo's own kind of repository, because Rakudo hands those on to
# the process that precompiles a module.

#| Runs programs that were written for Inline::Perl5: C<raku -MPool::Compat old.raku>.
unit module Pool::Compat;

sub named(Str:D $short-name --> CompUnit::DependencySpecification:D) { CompUnit::DependencySpecification.new(:$short-name) }

# The first repository of the chain receives what is precompiled, so ours goes no further ahead than it must.
sub must-follow-ours(CompUnit::Repository:D $repo --> Bool:D) {
    $repo !~~ CompUnit::Repository::FileSystem || so $repo.candidates(named('Inline::Perl5'))
}

# A repository remembers a digest of itself and all that follow, by which Rakudo knows to look a precompiled
# module's dependencies up again.
sub forget-digest(CompUnit::Repository::FileSystem:D $repo --> Nil) {
    my Attribute $digest = CompUnit::Repository::FileSystem.^attributes.first(*.name eq '$!id') // return;
    $digest.get_value($repo) = Nil
}

sub join-chain(IO::Path:D $directory --> Nil) {
    my CompUnit::Repository $ours = CompUnit::RepositoryRegistry.repository-for-spec("file#$directory.absolute()");
    my CompUnit::Repository @chain = $*REPO.repo-chain;
    return if @chain.first(*.path-spec eq $ours.path-spec);

    my CompUnit::Repository @ahead = @chain.head(@chain.first(&must-follow-ours, :k));
    if @ahead {
        $ours.next-repo = @ahead.tail.next-repo;
        @ahead.tail.next-repo = $ours;
        forget-digest($_) for @ahead;
    }
    else {
        CompUnit::RepositoryRegistry.use-repository($ours);
    }
}

join-chain($*REPO.resolve(named('Pool::Compat')).repo.prefix.add('Pool/Compat'));

# Installs the working tree in each language's way, from a package and from a git URL. Then it
# removes all but what was installed, and runs the programs in programs/.

use v5.36;
use Cwd        qw(getcwd);
use File::Temp qw(tempdir);
use GitServer;
use Test::More;

# It comes before Terminal, whose pool keeps the environment and the directory that it was made in.
my ($work, $checkout, $server);

BEGIN {
    ## no critic (RequireLocalizedPunctuationVars)
    $checkout = getcwd;
    $work     = tempdir(CLEANUP => 1);
    $server   = GitServer->new("$work/gone/served");
    delete @ENV{grep { /\A(?:PERL|RAKU|POOL_|ZEF_|GIT_|MAKE|XDG_)/ } keys %ENV};
    delete @ENV{qw(LD_LIBRARY_PATH CARGO_TARGET_DIR DESTDIR PREFIX)};
    $ENV{CARGO_HOME}  //= "$ENV{HOME}/.cargo";
    $ENV{RUSTUP_HOME} //= "$ENV{HOME}/.rustup";
    $ENV{HOME}        = "$work/home";
    $ENV{CARGO}       = "$checkout/tests/install/cached-cargo";
    $ENV{BUILD_CACHE} = "$work/gone/cache";
    $ENV{WORK}        = $work;
}
use Terminal qw(start output succeeds);

my $version = Pool->VERSION;
my $port    = $server->port;
my %SOURCE =
    (package => "$work/gone/Pool-$version.tar.gz", git => "git://127.0.0.1:$port/pool.git");
my @WAYS = qw(package git);

# zef drops a URL's port and makes its scheme https, so git puts them back.
my $packed = start(<<~"SH");
    mkdir -p \$HOME \$WORK/gone/checkout \$BUILD_CACHE
    git ls-files -z --cached --others --exclude-standard |
        tar -c --null --files-from=- --ignore-failed-read | tar -x -C \$WORK/gone/checkout
    cp -a target/release \$BUILD_CACHE
    cp -R tests/install/programs \$WORK
    cd \$WORK/gone/checkout
    git config --global user.name Test
    git config --global user.email test\@example.invalid
    git config --global --add url.git://127.0.0.1:$port/.insteadOf git://127.0.0.1/
    git config --global --add url.git://127.0.0.1:$port/.insteadOf https://127.0.0.1/
    git init --quiet --initial-branch=main
    git add --all
    git commit --quiet --message=Snapshot
    touch \$BUILD_CACHE/committed
    git clone --quiet --bare . ../served/pool.git
    make dist
    mv target/package/*.tar.gz target/package/*.crate ..
    rm -rf \$WORK/gone/checkout
    SH
succeeds $packed, 'make dist' or BAIL_OUT 'there is nothing to install';
unlike output($packed), qr/warning/i, 'without a warning';

my $meta = output start("tar -xzOf $SOURCE{package} Pool-$version/META.json");
like $meta,   qr/"Pool::Compat" :/,              "CPAN would index Pool's modules";
unlike $meta, qr/"(?:Parallel|AnyEvent|Proc)::/, 'and none that it replaces';

my %install;
my $compiled = $install{'C from package'} = start(<<~"SH");
    cd \$WORK/gone
    tar -xzf $SOURCE{package}
    cd Pool-$version
    make library
    make install CARGO=absent DESTDIR="\$WORK/gone/a stage" PREFIX=\$WORK/c-package
    test ! -e \$WORK/c-package
    cp -a "\$WORK/gone/a stage\$WORK/c-package" \$WORK
    make uninstall DESTDIR="\$WORK/gone/a stage" PREFIX=\$WORK/c-package
    test -z "\$(find "\$WORK/gone/a stage" ! -type d)"
    SH

# These two share a build folder, and keep their clone of Pool out of the user's CARGO_HOME.
my %DEPENDENCY = (package => qq{path = "../pool-$version"}, git => qq{git = "$SOURCE{git}"});
my @earlier    = start(<<~"SH");
    cd \$WORK/gone
    tar -xzf pool-$version.crate
    mkdir cargo
    for shared in \$CARGO_HOME/registry \$CARGO_HOME/config*; do ln -s "\$shared" cargo; done
    SH
for my $way (@WAYS) {
    @earlier = $install{"Rust from $way"} = start(<<~"SH", after => [@earlier]);
        cp -R \$WORK/programs/rust \$WORK/gone/rust-$way
        cd \$WORK/gone/rust-$way
        { cat manifest.toml; echo 'pool = { $DEPENDENCY{$way} }'; } >Cargo.toml
        cp ../pool-$version/Cargo.lock .
        CARGO_HOME=\$WORK/gone/cargo cargo build --target-dir ../rust-target
        mkdir \$WORK/rust-$way
        cp ../rust-target/debug/user ../rust-target/debug/libplugin.so \$WORK/rust-$way
        test -z "\$(find ../pool-$version -type f -newer ../pool-$version.crate)"
        SH
}

# One goes where raku looks by itself, and one where it must be told to. Neither asks an ecosystem.
# zef reads a local file as a META6.json, so the package is unpacked for it.
my $unpacked = start("mkdir \$WORK/gone/zef; tar -xzf $SOURCE{package} -C \$WORK/gone/zef");
my %ZEF      = (
    package => "--to=inst#$work/raku-package $work/gone/zef/Pool-$version",
    git     => '--to=home git://127.0.0.1/pool.git'
);
my %RAKU = (package => "raku -Iinst#$work/raku-package", git => "env HOME=$work/raku-git raku");
$install{"Raku from $_"} = start(<<~"SH", after => [$compiled, $unpacked]) for @WAYS;
    mkdir -p \$WORK/raku-$_/.raku
    GIT_CONFIG_GLOBAL=\$HOME/.gitconfig HOME=\$WORK/raku-$_ zef --/fez --/rea --/cached install $ZEF{$_}
    rm -r \$WORK/raku-$_/.zef
    SH

$install{"Perl from $_"} = start(<<~"SH", after => [$compiled]) for @WAYS;
    PERL_CPANM_HOME=\$WORK/gone/cpanm-$_ cpanm --verbose --mirror file://\$WORK/no-cpan --mirror-only \\
        --local-lib \$WORK/perl-$_ $SOURCE{$_}
    SH

$install{'C from git'} = start(<<~"SH", after => [$compiled]);
    git clone --quiet $SOURCE{git} \$WORK/gone/clone
    make -C \$WORK/gone/clone install PREFIX=\$WORK/c-git
    SH

succeeds $install{$_}, $_ for sort keys %install;
unlike output($install{"Rust from $_"}), qr/warning/, "a dependent's build from $_ has no warning"
    for @WAYS;
undef $server;
succeeds start('rm -rf $WORK/gone'), 'sources, packages and builds are removed';

my @checks;

# What the script must print: a string, or a pattern.
sub check ($label, $script, $expected) {
    return push @checks, [$label, start("cd \$WORK/programs\n$script"), $expected];
}

my $other_abi = "$work/other.so";
succeeds start(
    "echo 'int pool_abi_version(void) { return 99; }' | cc -shared -x c - -o $other_abi"),
    'a library of another ABI';

for my $way (@WAYS) {
    my ($c, $raku) = ("$work/c-$way", $RAKU{$way});
    my $perl5lib = "PERL5LIB=$work/perl-$way/lib/perl5";
    my $rakulib  = $way eq 'git' ? "HOME=$work/raku-git" : "RAKULIB=inst#$work/raku-package";
    my $config   = "PKG_CONFIG_LIBDIR=$c/lib/pkgconfig pkg-config";
    my $flags  = "-pedantic -Wall -Wextra -Werror \$WORK/programs/job.c \$($config --cflags pool)";
    my $shared = "\$($config --libs pool) -Wl,-rpath,$c/lib";
    succeeds start(<<~"SH"), "$way: programs compile with pkg-config";
        cc -std=c99 $flags $shared -o $c/job
        c++ -x c++ -std=c++11 $flags $shared -o $c/job++
        cc -std=c99 $flags -static \$($config --static --libs pool) -o $c/job-static
        SH

    my $exports = 'awk \'NF == 3 { print $3 }\' | sort';
    my $header =
        "grep -v '^ *//' $c/include/pool.h | grep -oE '\\bpool_\\w+\\(' | tr -d '(' | sort";
    my $declared = output start($header);
    like $declared, qr/^pool_spawn$/m, "$way: the header declares functions";
    check "$way: libpool.so exports only those",
        "nm -D --defined-only $c/lib/libpool.so | $exports", $declared;
    check "$way: so does libpool.a", "nm -g --defined-only $c/lib/libpool.a | $exports", $declared;
    check "$way: pkg-config has the version", "$config --modversion pool", "$version\n";
    check "$way: the soname", "readelf -d $c/job", qr/NEEDED.*\[libpool[.]so[.]\d+\]/;
    check "$way: $_",         "$c/$_ c",           "hello\n" for qw(job job++ job-static);
    check "$way: the library runs as the keeper", "$c/job keeper",
        qr{ \Q$c\E/lib/libpool[.]so[.]\d+[.]\Q$version\E };
    check "$way: C hosts cpanm's Perl", "$perl5lib $c/job perl5", "HELLO\n";
    check "$way: C hosts zef's Raku",   "$rakulib $c/job raku",   "olleh\n";
    check "$way: C without them says what to install", "$c/job perl5 || $c/job raku",
        qr/\APerl workers .*`cpanm`.*\nRaku workers .*`zef install`/s;

    check "$way: Rust", "$work/rust-$way/user", "HELLO\n";
    check "$way: a dependent's library is its own",
        "readelf -d $work/rust-$way/libplugin.so | grep -oE 'SONAME|NODELETE|NEEDED' | uniq",
        "NEEDED\n";

    check "$way: Perl", "$perl5lib perl job.pl", "49\nHELLO\n";
    check "$way: Perl hosts zef's Raku",
        "$perl5lib $rakulib perl -MPool -e 'print Pool->new(workers => 1, raku => q{* + 1})->submit(41)->result'",
        '42';
    check "$way: perl -MPool::Compat", "$perl5lib perl -MPool::Compat old.pl", "49\nPool\n";
    check "$way: perl without it",     "$perl5lib perl old.pl",                "49\noriginal\n";
    check "$way: Perl and another ABI", "$perl5lib POOL_LIBRARY=$other_abi perl job.pl",
        qr/ABI version 99.* `cpanm --reinstall`, or set POOL_LIBRARY/;

    my $native = q{use Pool:from<native>; print Pool.new.run("echo", "hi").result};
    check "$way: Raku, without a Perl install", "$raku job.raku", "49\nHELLO\n42\nTrue\n";
    check "$way: use Pool::Loader", "$raku -e 'use Pool::Loader; $native'",         "hi\n";
    check "$way: -MPool::Loader",   "$raku -MPool::Loader -e '$native'",            "hi\n";
    check "$way: RAKUDO_OPT",       "RAKUDO_OPT=-MPool::Loader $raku -e '$native'", "hi\n";
    check "$way: -MPool::Loader and a precompiled module",
        "mkdir ../native-$way; cd ../native-$way; echo 'use Pool:from<native>; our sub kind { Pool.^name }' >Native.rakumod\n"
        . "$raku -I. -MPool::Loader -e 'use Native; print kind'",
        'Pool';
    check "$way: raku -MPool::Compat, and then without it",
        "cp -R . ../programs-$way; cd ../programs-$way; $raku -MPool::Compat old.raku; $raku old.raku",
        qr/\A42 90015098\n.*SORRY.*Inline::Perl5.*\[error\]/s;
    check "$way: Raku and another ABI", "POOL_LIBRARY=$other_abi $raku job.raku",
        qr/ABI version 99.* `zef install --force-install`/;
}

for (@checks) {
    my ($label, $job, $expected) = @$_;
    ref $expected ? like output($job), $expected, $label : is output($job), $expected, $label;
}

done_testing;
